# Times one workload with an installed R package: Rscript peers.R WORKLOAD FOLDER
# Writes the estimates to FOLDER/r.csv and prints the seconds, without start-up or file reading.
arguments <- commandArgs(trailingOnly = TRUE)
input <- function(name) read.csv(file.path(arguments[2], name))
seconds <- function(call) system.time(call)[["elapsed"]]
model <- function(response, data) reformulate(grep("^x", names(data), value = TRUE), response)

direct <- function() {
  rows <- input("sample.csv")
  time <- seconds({
    design <- survey::svydesign(ids = ~psu, strata = ~stratum, weights = ~weight, data = rows)
    found <- survey::svyby(~y, ~area, design, survey::svymean)
  })
  list(time, survey::SE(found))
}

arcsine <- function(replicates = as.integer(arguments[3])) {
  areas <- input("areas.csv")
  time <- seconds(found <- emdi::fh(model("y", areas), "variance", areas, "area", method = "reml",
    transformation = "arcsin", backtransformation = "bc", eff_smpsize = "n",
    MSE = TRUE, mse_type = "boot", B = c(replicates, 0)))
  list(time, found$ind$FH)
}

many_areas <- function() {
  areas <- input("areas.csv")
  suppressMessages(library(sae))
  time <- seconds(found <- mseFH(model("y", areas), variance, data = areas))
  list(time, found$mse)
}

spatial <- function() {
  areas <- input("areas.csv")
  weights <- matrix(0, nrow(areas), nrow(areas))
  weights[as.matrix(input("pairs.csv"))] <- 1
  suppressMessages(library(sae))
  time <- seconds(found <- mseSFH(model("y", areas), variance, weights / rowSums(weights), data = areas))
  list(time, found$mse)
}

invisible(capture.output(result <- suppressMessages(get(arguments[1])())))
write.csv(data.frame(value = as.vector(result[[2]])), file.path(arguments[2], "r.csv"), row.names = FALSE)
cat(result[[1]], "\n")
