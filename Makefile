# A bootpca analysis, a rule for each step. Copy this file next to your data, and set the
# variables here or on the command line:  make IMAGES='vbm/*.nii.gz' MASK=gm.nii.gz K=5

IMAGES = example_data/sub-*_gm.nii.gz
# With MASK empty, MASK_OPTIONS makes one; with both empty, `svd` uses its default mask.
MASK =
K = 3
B = 1000
SEED = 0
OUT = results

# Further options for each step, as in SVD_OPTIONS='--table participants.tsv --covariates age'.
MASK_OPTIONS =
SVD_OPTIONS =
BOOTSTRAP_OPTIONS =
SUMMARIZE_OPTIONS =
RENDER_OPTIONS =

BOOTPCA = bootpca

.PHONY: all
all: $(OUT)/figures/report.html

# In bootpca's own source folder, this installs it and adds `make test`, `bench` and `coverage`.
-include .ci/develop.mk

# A mask that is made here takes the form of the data: a volume, a surface file, or a pair of them.
made_mask := $(if $(MASK),,$(if $(MASK_OPTIONS),$(OUT)/.inputs/mask))
made_files = ls -d $(addprefix $(OUT)/,analysis_mask.* analysis_mask_hemi-[LR].* [lr]h.analysis_mask.*) 2> /dev/null
masks = $(if $(made_mask),$(addprefix -m ,$(shell $(made_files))),$(if $(MASK),-m $(MASK)))

# A step depends on an empty file that is named after its settings, with patterns expanded, so it
# runs again when they change. It lists the files that it read, and runs again if one is newer.
uses = $(OUT)/.settings/$(1).$(firstword $(shell $(call words_of,$(2)) | cksum)) \
	$(wildcard $(2)) $(shell $(call changed,$(OUT)/.inputs/$(1)))
words_of = for word in $(1); do printf '%s ' "$$word"; case $$word in *[*?]*) IFS=; \
	printf '%s ' $${word%,*} $${word%\[*} $$word.*;; esac; done
changed = [ ! -f $(1) ] || sed 1d $(1) | while IFS= read -r file; do \
	[ -e "$$file" ] && ! [ "$$file" -nt $(1) ] || { echo changed; break; }; done
listing = --save-inputs $(OUT)/.inputs/$(1)

.PHONY: changed
$(OUT)/.settings/%:
	@mkdir -p $(@D) && rm -f $(basename $@).* && touch $@

$(OUT)/.inputs/mask: $(call uses,mask,$(IMAGES) $(MASK_OPTIONS)) $(if $(shell $(made_files)),,changed) | $(SETUP)
	@rm -f $@
	$(BOOTPCA) mask $(IMAGES) -o $(OUT)/analysis_mask --format nii.gz $(MASK_OPTIONS) $(call listing,mask)
	@touch $@

$(OUT)/analysis_mask.nii.gz: $(OUT)/.inputs/mask ;

$(OUT)/svd.h5: $(made_mask) $(call uses,svd,$(IMAGES) $(MASK) $(made_mask) $(SVD_OPTIONS)) | $(SETUP)
	$(BOOTPCA) svd $(IMAGES) $(masks) -o $@ $(SVD_OPTIONS) $(call listing,svd)

$(OUT)/boot.h5: $(OUT)/svd.h5 $(call uses,bootstrap,-k$(K) -B$(B) --seed=$(SEED) $(BOOTSTRAP_OPTIONS))
	$(BOOTPCA) bootstrap $< -o $@ -k $(K) -B $(B) --seed $(SEED) $(BOOTSTRAP_OPTIONS) $(call listing,bootstrap)

$(OUT)/summary.json: $(OUT)/boot.h5 $(call uses,summarize,$(SUMMARIZE_OPTIONS))
	$(BOOTPCA) summarize $< -o $(OUT) $(SUMMARIZE_OPTIONS) $(call listing,summarize)

$(OUT)/figures/report.html: $(OUT)/summary.json $(call uses,render,$(RENDER_OPTIONS))
	$(BOOTPCA) render $(OUT) $(RENDER_OPTIONS) $(call listing,render)
