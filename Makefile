# A bootpca analysis, a rule for each step. Copy this file next to your data, and set the
# variables here or on the command line:  make IMAGES='vbm/*.nii.gz' MASK=gm.nii.gz K=5

IMAGES = example_data/sub-*_gm.nii.gz
# Leave MASK empty to make one from the images.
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

files := $(foreach name,$(IMAGES),$(or $(sort $(wildcard $(name))),$(name)))
mask := $(or $(MASK),$(OUT)/analysis_mask.nii.gz)

# A step depends on an empty file named after its settings, so it reruns when they change.
settings = $(OUT)/.settings/$(1).$(firstword $(shell echo '$(subst ',,$(2))' | cksum))
$(OUT)/.settings/%:
	@mkdir -p $(@D) && rm -f $(basename $@).* && touch $@

$(OUT)/analysis_mask.nii.gz: $(files) $(call settings,mask,$(files) $(MASK_OPTIONS)) | $(SETUP)
	$(BOOTPCA) mask $(IMAGES) -o $@ $(MASK_OPTIONS)

$(OUT)/svd.h5: $(files) $(mask) $(wildcard $(SVD_OPTIONS)) \
		$(call settings,svd,$(files) $(mask) $(SVD_OPTIONS)) | $(SETUP)
	$(BOOTPCA) svd $(IMAGES) -m $(mask) -o $@ $(SVD_OPTIONS)

$(OUT)/boot.h5: $(OUT)/svd.h5 $(call settings,bootstrap,$(K) $(B) $(SEED) $(BOOTSTRAP_OPTIONS)) \
		| $(SETUP)
	$(BOOTPCA) bootstrap $< -o $@ -k $(K) -B $(B) --seed $(SEED) $(BOOTSTRAP_OPTIONS)

$(OUT)/summary.json: $(OUT)/boot.h5 $(call settings,summarize,$(SUMMARIZE_OPTIONS)) | $(SETUP)
	$(BOOTPCA) summarize $< -o $(OUT) $(SUMMARIZE_OPTIONS)

$(OUT)/figures/report.html: $(OUT)/summary.json $(call settings,render,$(RENDER_OPTIONS)) | $(SETUP)
	$(BOOTPCA) render $(OUT) $(RENDER_OPTIONS)
