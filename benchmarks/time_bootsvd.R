# Times an installed bootSVD on a matrix that is already in memory.
# Arguments: a file of n x p doubles in row order, n, p, K, B. Prints the seconds.
arguments <- commandArgs(trailingOnly = TRUE)
size <- as.integer(arguments[2:5])
images <- matrix(readBin(arguments[1], "double", size[1] * size[2]), nrow = size[2])
suppressMessages(library(bootSVD))
options(ffbatchbytes = Inf) # or it refuses to hold a matrix this large in memory
seconds <- system.time(
  bootSVD(
    images, K = size[3], B = size[4], centerSamples = TRUE, verbose = FALSE,
    output = c("HD_moments", "HD_percentiles")
  )
)
cat(seconds[["elapsed"]], "\n")
