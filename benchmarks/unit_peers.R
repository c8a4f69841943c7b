# Times EB with an installed R package: Rscript unit_peers.R PACKAGE FOLDER LINE REPLICATES
# Writes the poverty rates to FOLDER/rates.csv and prints the seconds without and with replicates.
arguments <- commandArgs(trailingOnly = TRUE)
census <- read.csv(file.path(arguments[2], "census.csv"))
line <- as.numeric(arguments[3])
replicates <- as.integer(arguments[4])
covariates <- grep("^x", names(census), value = TRUE)
model <- reformulate(covariates, "income")
survey <- census[census$sampled == 1, ]
seconds <- function(call) system.time(call)[["elapsed"]]
suppressMessages(library(arguments[1], character.only = TRUE))

time_sae <- function() {
  rest <- as.matrix(census[census$sampled == 0, c("area", covariates)])
  poor <- function(y) mean(y < line)
  point <- seconds(found <- ebBHF(model, area, Xnonsample = rest, MC = 50, data = survey, indicator = poor))
  both <- seconds(pbmseebBHF(model, area, Xnonsample = rest, B = replicates, MC = 50, data = survey, indicator = poor))
  list(c(point, both), found$eb$eb)
}

time_emdi <- function() {
  run <- function(...) ebp(model, census, "area", survey, "area", L = 50, threshold = line, transformation = "log", ...)
  point <- seconds(found <- run())
  both <- seconds(run(MSE = TRUE, B = replicates))
  list(c(point, both), found$ind$Head_Count[order(as.integer(as.character(found$ind$Domain)))])
}

invisible(capture.output(result <- suppressMessages(get(paste0("time_", arguments[1]))())))
write.csv(data.frame(value = result[[2]]), file.path(arguments[2], "rates.csv"), row.names = FALSE)
cat(result[[1]], "\n")
