# Times one of R's fits to a CSV file: Rscript peers.R FILE KIND REPEATS
arguments <- commandArgs(trailingOnly = TRUE)
package <- if (arguments[2] %in% c("start-stop", "tt", "frailty", "gaussian")) "survival" else "mets"
suppressMessages({
  library(survival)
  library(package, character.only = TRUE)
})
data <- read.csv(arguments[1])

fit <- function() {
  if (arguments[2] == "start-stop") {
    model <- coxph(Surv(start, stop, event) ~ z1 + z2, data, cluster = cluster, ties = "breslow")
    return(sqrt(diag(vcov(model))))
  }
  if (arguments[2] == "frailty") {
    model <- coxph(Surv(time, event) ~ z1 + z2 + frailty(cluster), data, ties = "breslow")
    return(sqrt(diag(model$var)))
  }
  if (arguments[2] == "gaussian") {
    formula <- Surv(time, event) ~ z1 + z2 + frailty(cluster, distribution = "gaussian")
    return(sqrt(diag(coxph(formula, data, ties = "breslow")$var)))
  }
  if (arguments[2] == "tt") {
    in_time <- function(x, t, ...) x * log(t)
    model <- coxph(Surv(time, event) ~ z1 + z2 + tt(z1), data, tt = in_time, ties = "breslow")
    return(sqrt(diag(model$var)))
  }
  if (arguments[2] == "cifreg") {
    model <- cifreg(Event(time, event) ~ z1 + z2 + cluster(cluster), data, cause = 1, propodds = NULL)
    return(sqrt(diag(vcov(model))))
  }
  margins <- phreg(Surv(time, event) ~ z1 + z2 + cluster(cluster), data = data)
  if (arguments[2] == "cox") {
    return(sqrt(diag(vcov(margins))))
  }
  survival.twostage(margins, data = data, clusters = data$cluster, theta = 0.1)$var.theta
}

repeats <- as.integer(arguments[3])
if (repeats > 1) invisible(fit())
seconds <- replicate(repeats, system.time(fit())[["elapsed"]])
peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
cat(sprintf(
  '\n{"seconds": %f, "peak_mb": %f, "version": "%s"}\n',
  median(seconds), as.numeric(gsub("[^0-9]", "", peak)) / 1024,
  packageVersion(package)
))
