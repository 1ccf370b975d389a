# Fit Weibull-Arrhenius samples with survreg, and print what peer_fits.py prints.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
all <- read.csv(arguments[1])
all$x <- 1 / (8.617333262e-5 * (all$temp_C + 273.15))
samples <- head(split(all, (seq_len(nrow(all)) - 1) %/% 165), as.integer(arguments[2]))
results <- sapply(samples, function(sample) {
  start <- Sys.time()
  fit <- suppressWarnings(survreg(Surv(time, status) ~ x, sample, dist = "weibull"))
  c(as.numeric(Sys.time() - start), coef(fit), 1 / fit$scale)
})
listed <- function(x) paste0("[", paste(ifelse(is.finite(x), sprintf("%.17g", x), "NaN"), collapse = ","), "]")
cat(sprintf(
  '{"version": "%s", "seconds": %s, "estimates": [%s]}\n', packageVersion("survival"),
  listed(results[1, ]), paste(apply(results[-1, , drop = FALSE], 2, listed), collapse = ",")
))
