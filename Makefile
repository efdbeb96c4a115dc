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

.PHONY: all mask check
all: $(OUT)/figures/report.html

# In bootpca's own source folder, this installs it and adds `make test`, `bench` and `coverage`.
-include .ci/develop.mk

ifdef MASK
mask_option = -m $(MASK)
else ifdef MASK_OPTIONS
# The pattern finds the mask in the form of the data: a volume, a surface file, or a pair of them.
mask_option = -m '$(OUT)/*analysis_mask*'
masking = mask
endif

mask_arguments = $(IMAGES) -o $(OUT)/analysis_mask --format nii.gz $(MASK_OPTIONS)
svd_arguments = $(IMAGES) $(mask_option) -o $(OUT)/svd.h5 $(SVD_OPTIONS)
bootstrap_arguments = $(OUT)/svd.h5 -o $(OUT)/boot.h5 -k $(K) -B $(B) --seed $(SEED) $(BOOTSTRAP_OPTIONS)
summarize_arguments = $(OUT)/boot.h5 -o $(OUT) $(SUMMARIZE_OPTIONS)
render_arguments = $(OUT) $(RENDER_OPTIONS)
command = $(BOOTPCA) $(1) $($(1)_arguments) --if-changed --save-status $(OUT)/.$(1).mk

# Each step leaves a file that adds it to UP_TO_DATE. As with a compiler's dependency files, Make
# brings these up to date before it decides anything, also for -n and -q. A dry run does that, so
# a step is due if a setting has changed, or any file that it reads or has written.
UP_TO_DATE :=
statuses := $(wildcard $(patsubst %,$(OUT)/.%.mk,mask svd bootstrap summarize render))
include $(statuses)
# Make starts again after one has changed, and need not then ask a second time.
ifneq ($(MAKELEVEL)-$(MAKE_RESTARTS),0-1)
$(statuses): $(OUT)/.%.mk: check
	@$(call command,$*) --dry-run --quiet
endif

# A target follows from the phony `check` only if its own step is due, or one before it.
if_due = $(if $(filter-out $(UP_TO_DATE),$(1)),check)
check: $(SETUP)

mask: $(call if_due,mask)
	$(if $(call if_due,mask),$(call command,mask))

$(OUT)/analysis_mask.nii.gz: $(if $(call if_due,mask),mask) ;

$(OUT)/svd.h5: $(call if_due,$(masking) svd) | $(if $(call if_due,mask),$(masking))
	$(call command,svd)

$(OUT)/boot.h5: $(call if_due,$(masking) svd bootstrap) | $(OUT)/svd.h5
	$(call command,bootstrap)

$(OUT)/summary.json: $(call if_due,$(masking) svd bootstrap summarize) | $(OUT)/boot.h5
	$(call command,summarize)

$(OUT)/figures/report.html: $(call if_due,$(masking) svd bootstrap summarize render) | $(OUT)/summary.json
	$(call command,render)
