# Makes a sample of households, and R survey's answers for it after weighting. From this folder: Rscript weighting.R

source("answers.R")
options(warn = 2)
set.seed(1992)

# 8 PSUs of 6 or 7 households. `psu` counts within the stratum. The totals are those that the weights `known` give.
make_sample <- function() {
  sizes <- c(2, 3, 3)
  psus <- data.frame(
    stratum = rep(1:3, sizes), psu = sequence(sizes), psus = rep(c(9, 12, 16), sizes), drawn = sample(6:7, 8, TRUE),
    households = sample(25:40, 8), p1 = round(runif(8, 0.18, 0.28), 2), effect = rnorm(8)
  )
  homes <- psus[rep(1:8, psus$drawn), ]
  m <- nrow(homes)
  homes <- transform(homes,
    household = 1:m, size = sample(1:4, m, TRUE, c(3, 4, 2, 2)), p2 = round(runif(m, 0.15, 0.25), 2),
    region = rep_len(c("east", "west"), m), dwelling = sample(c("flat", "house"), m, TRUE),
    rooms = sample(2:7, m, TRUE), tenure = cut(effect + rnorm(m), c(-Inf, -0.8, 0.6, Inf), c("free", "own", "rent"))
  )
  homes$w <- round(1 / (homes$p1 * homes$p2), 2)
  rows <- homes[rep(1:m, homes$size), ]
  n <- nrow(rows)
  rows$p3 <- round(runif(n, 0.75, 1), 2)
  rows$uneven <- round(rows$w * runif(n, 0.7, 1.3), 2)
  rows$sex <- sample(c("f", "m"), n, TRUE)
  rows$age <- sample(c("middle", "old", "young"), n, TRUE)
  rows$income <- round(rgamma(n, 6) * 5, 1)
  rows$x <- round(rgamma(n, 9) + rows$effect, 2)
  rows$y <- round(2 * rows$x + rows$income / 2 + 4 * rows$effect + 5 * (rows$age == "old") + rnorm(n, sd = 4), 2)
  rows$z <- ifelse(runif(n) < 0.15, NA, round(rows$y / 2 + rnorm(n, sd = 3), 2))
  lean <- 0.3 * (rows$sex == "m") + 0.3 * (rows$age == "young") + 0.01 * rows$income + 0.1 * (rows$dwelling == "flat")
  rows$known <- round(rows$w * exp(ave(lean, rows$household) - 0.55))
  rows[sample(n), !names(rows) %in% c("effect", "drawn")]
}

data <- write_data(make_sample(), "households")
data$row <- seq_len(nrow(data))
data$averaged <- ave(data$uneven, data$household)

# Control totals in halfsample's layout

margin <- function(variable, rows) {
  columns <- rows[strsplit(variable, ":")[[1]]]
  if (is.numeric(columns[[1]])) return(data.frame(variable, level = NA, total = sum(rows$known * columns[[1]])))
  totals <- tapply(rows$known, interaction(columns, sep = ":"), sum)
  data.frame(variable, level = names(totals), total = as.vector(totals))
}

margins <- function(scope, variables, rows) cbind(scope, do.call(rbind, lapply(variables, margin, rows)))

invisible(write_data(name = "controls", rbind(
  margins("persons", c("sex", "age", "region", "sex:age", "sex:region", "income"), data),
  margins("households", c("dwelling", "rooms"), data[!duplicated(data$household), ]),
  margins("east", c("sex", "age", "income"), subset(data, region == "east")),
  margins("west", c("sex", "age", "income"), subset(data, region == "west"))
)))

# Weighting

calibrated <- function(formula, calfun = "linear", bounds = c(-Inf, Inf), households = FALSE) {
  population <- colSums(model.matrix(formula, data) * data$known)
  function(design) {
    adjust <- function(...) {
      calibrate(design, formula, population, calfun = calfun, bounds = bounds, epsilon = 1e-13, maxit = 5000, ...)
    }
    if (replicating(design)) return(adjust(compress = FALSE, aggregate.index = if (households) ~household))
    adjust(aggregate.stage = if (households) 2)
  }
}

counts <- function(formula) xtabs(update(formula, known ~ .), data)

poststratified <- function(formula) function(design) postStratify(design, formula, counts(formula))

# `rake` stops when the full sample has converged, whatever the replicates do. With epsilon 0 it runs every pass.
raked <- function(...) {
  function(design) suppressWarnings(rake(design, list(...), lapply(list(...), counts), list(maxit = 60, epsilon = 0)))
}

in_turn <- function(first, second) function(design) second(first(design))

mixed <- ~ sex + age + income
# A household's own variable is shared out among its members.
both_levels <- ~ sex + age + I((dwelling == "flat") / size) + I((dwelling == "house") / size) + I(rooms / size)
bounds <- c(0.8, 1.45)

# The same names as STEPS in `test_weighting.py`.
steps <- list(
  linear = calibrated(mixed),
  raking = calibrated(mixed, "raking"),
  logit = calibrated(mixed, "logit", bounds),
  linear_bounded = calibrated(mixed, "linear", bounds),
  raking_bounded = calibrated(mixed, "raking", bounds),
  numeric = calibrated(~ 0 + income),
  crossed = calibrated(~ sex * age + sex * region, "raking"),
  within = calibrated(~ region * (sex + age + income), "raking"),
  household = calibrated(mixed, households = TRUE),
  household_logit = calibrated(mixed, "logit", c(0.6, 1.6), households = TRUE),
  both_levels = calibrated(both_levels, "raking", households = TRUE),
  both_levels_bounded = calibrated(both_levels, "linear", c(0.8, 1.65), households = TRUE),
  averaged = calibrated(mixed, "raking", households = TRUE),
  poststratified = poststratified(~ sex + age),
  rake = raked(~sex, ~age, ~region),
  poststratified_then_linear = in_turn(poststratified(~region), calibrated(mixed)),
  logit_then_poststratified = in_turn(calibrated(mixed, "logit", bounds), poststratified(~ sex + region))
)

declare <- function(weights, ids = ~ psu + household, fpc = NULL) {
  svydesign(ids, strata = ~stratum, fpc = fpc, weights = weights, data = data, nest = TRUE)
}

# Given unequal weights, R finds the factors from the households' mean weights but applies them to the members' own,
# which misses the totals. So it is given the means.
starting_weight <- function(name) if (name == "averaged") ~averaged else ~w

# Replicate weights

all_weights <- function(design) cbind(weights(design, "sampling"), weights(design, "analysis"))

# R drops the PSUs in the order of the rows, and halfsample in that of their labels.
jackknife <- function(weights) {
  design <- as.svrepdesign(declare(weights, ~psu), "JKn", compress = FALSE, mse = TRUE)
  dropped <- apply(design$repweights == 0, 2, which.max)
  sorted <- order(data$stratum[dropped], data$psu[dropped])
  design$repweights <- design$repweights[, sorted]
  design$rscales <- design$rscales[sorted]
  design
}

bootstrap <- function(weights) {
  set.seed(2004)
  as.svrepdesign(declare(weights, ~psu), "subbootstrap", replicates = 8, compress = FALSE, mse = TRUE)
}

# A column for each step: the full sample's weights, then each replicate's. `factor` is the replicates' before any step.
write_weights <- function(scheme, name, which) {
  found <- sapply(which, function(step) as.vector(all_weights(steps[[step]](scheme(starting_weight(step))))))
  table <- cbind(factor = as.vector(all_weights(scheme(~w)) / data$w), found)
  path <- file.path("answers", paste0("weighting_", name, ".csv"))
  lines <- capture.output(write.csv(signif(table, 11), row.names = FALSE, quote = FALSE))
  writeLines(c(paste("# survey", SURVEY_VERSION), lines), path)
}

write_weights(jackknife, "jackknife", names(steps))
write_weights(bootstrap, "bootstrap", c(
  "linear", "raking", "crossed", "averaged", "poststratified", "rake", "poststratified_then_linear"
))

# Linearization

# A subset of a calibrated design keeps the other rows at weight 0, so they need a value.
questions$ratio_missing <- function(design) {
  ratio(subset(design, !is.na(z) & sex == "f"), ~y, ~ ifelse(is.na(z), 0, z))
}

estimates <- function(design, which) {
  lapply(ask(design, which), function(answer) answer[intersect(c("estimate", "se", "vcov"), names(answer))])
}

# `rake` linearizes with unweighted cell means, so `calibrate` stands in for it. After two steps, R takes the residuals
# from first to last, while the derivative takes them from last to first.
single <- c(steps[!grepl("rake|_then_", names(steps))], rake = calibrated(~ sex + age + region, "raking"))

linearized <- function(fpc, which, ids = ~ psu + household) {
  Map(function(name, step) estimates(step(declare(starting_weight(name), ids, fpc)), which), names(single), single)
}

# `aggregate.stage` needs the households as a stage. If all of them count as drawn, it adds no variance.
data$drawn <- ave(data$household, data$stratum, data$psu, FUN = function(labels) length(unique(labels)))

by_probability <- function(ids, probs) {
  design <- svydesign(ids, probs, ~stratum, data = data, nest = TRUE)
  list(weights = list(weight = weights(design)), estimates = estimates(design, c("mean", "total")))
}

write_answers(name = "weighting", list(
  taylor = list(
    clusters = linearized(NULL, c("mean", "total", "ratio", "proportion", "mean_by", "total_where", "ratio_missing")),
    fpc = linearized(~ psus + drawn, c("total", "ratio", "mean_where")),
    two_stage = linearized(~ psus + households, c("mean", "total", "ratio", "proportion", "total_by"))
  ),
  replicated = lapply(steps[c("logit", "both_levels", "poststratified_then_linear")], function(step) {
    estimates(step(jackknife(~w)), c("total", "ratio", "proportion", "mean_by"))
  }),
  probability = list(
    one_stage = by_probability(~psu, ~p1),
    two_stage = by_probability(~ psu + household, ~ p1 + p2),
    three_stage = by_probability(~ psu + household + row, ~ p1 + p2 + p3)
  )
))
