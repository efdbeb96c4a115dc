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

mask := $(or $(MASK),$(if $(MASK_OPTIONS),$(OUT)/analysis_mask.nii.gz))

# A step depends on the files among its settings, and on an empty file that is named after all
# of them, so it runs again when either changes. The shell expands patterns for that name.
uses = $(wildcard $(2)) $(OUT)/.settings/$(1).$(firstword $(shell printf '%s ' $(2) | cksum))
$(OUT)/.settings/%:
	@mkdir -p $(@D) && rm -f $(basename $@).* && touch $@

$(OUT)/analysis_mask.nii.gz: $(call uses,mask,$(IMAGES) $(MASK_OPTIONS)) | $(SETUP)
	$(BOOTPCA) mask $(IMAGES) -o $@ $(MASK_OPTIONS)

$(OUT)/svd.h5: $(if $(MASK),,$(mask)) $(call uses,svd,$(IMAGES) $(mask) $(SVD_OPTIONS)) | $(SETUP)
	$(BOOTPCA) svd $(IMAGES) $(if $(mask),-m $(mask)) -o $@ $(SVD_OPTIONS)

$(OUT)/boot.h5: $(OUT)/svd.h5 $(call uses,bootstrap,-k$(K) -B$(B) --seed=$(SEED) $(BOOTSTRAP_OPTIONS))
	$(BOOTPCA) bootstrap $< -o $@ -k $(K) -B $(B) --seed $(SEED) $(BOOTSTRAP_OPTIONS)

$(OUT)/summary.json: $(OUT)/boot.h5 $(call uses,summarize,$(SUMMARIZE_OPTIONS))
	$(BOOTPCA) summarize $< -o $(OUT) $(SUMMARIZE_OPTIONS)

$(OUT)/figures/report.html: $(OUT)/summary.json $(call uses,render,$(RENDER_OPTIONS))
	$(BOOTPCA) render $(OUT) $(RENDER_OPTIONS)
