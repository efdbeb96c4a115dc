"""fMRI runs: their volumes, confounds and events, and the pass that cleans and reduces them."""
