# R survey's and laeken's answers for the non-linear statistics. `test_nonlinear.py` exports weights and runs this.

source("answers.R")

data <- transform(read_data("sample"), income = x * y, patchy = x * z, heaped = round(y / 3))

# Designs. The same names as DESIGNS in `test_nonlinear.py`.

declare <- function(fpc = NULL) svydesign(~psu, strata = ~stratum, fpc = fpc, weights = ~w, data = data, nest = TRUE)

supplied <- function(weights, coefficients, mse = TRUE) {
  svrepdesign(
    data = data, weights = ~w, repweights = weights, type = "other", scale = 1, rscales = coefficients, mse = mse
  )
}

from_r <- function(made) supplied(made$by_cluster[data$cluster, ] * data$w, made$scale)
from_us <- function(made) supplied(as.matrix(read.csv(made$weights))[, -1], made$coefficients, made$center == "full")

designs <- c(
  list(
    taylor = declare(), fpc = declare(~psus),
    calibrated = calibrate(declare(), ~ sex + x, c(3000, 1450, 26000))
  ),
  lapply(read_answers("factors")[c("fay", "jkn")], from_r),
  lapply(jsonlite::fromJSON(commandArgs(TRUE)[1]), from_us)
)

# Questions

by_sex <- function(design, question) stacked(question(subset(design, sex == "f")), question(subset(design, sex == "m")))
brief <- function(fit) list(estimate = as.vector(coef(fit)), se = as.vector(SE(fit)))

# A calibrated design keeps the rows that `subset` leaves out, and R trips on their missing values.
with_z <- function(design) update(subset(design, !is.na(z)), z = ifelse(is.na(z), 0, z))

# With the replicates, `svycontrast` evaluates an expression in each. Without them it uses the delta method.
kept <- function(estimator, formula, design) estimator(formula, design, return.replicates = replicating(design))

quantiles <- function(design, formula = ~y, rule = "math", type = "mean", p = c(0.25, 0.6)) {
  fit <- suppressMessages(
    svyquantile(formula, design, p, qrule = rule, interval.type = type, df = reference_df(design))
  )[[1]]
  list(estimate = fit[, 1], lower = fit[, 2], upper = fit[, 3], se = fit[, 4])
}

each_rule <- function(design, ...) {
  do.call(stacked, lapply(c("math", "hf2", paste0("hf", 4:9)), function(rule) quantiles(design, rule = rule, ...)))
}

# `place` is that in the matrix, by columns.
moment <- function(design, formula, place = 1) {
  fit <- svyvar(formula, design)
  list(estimate = as.vector(fit)[place], se = sqrt(as.matrix(attr(fit, "var"))[place, place]))
}

of_moments <- function(design, expression) {
  design <- update(design, xx = x^2, yy = y^2, xy = x * y)
  brief(svycontrast(kept(svymean, ~ x + y + xx + yy + xy, design), expression))
}

deviation <- function(design) {
  n <- sum(weights(design, "sampling") != 0)
  of_moments(design, bquote(sqrt((yy - y^2) * .(n / (n - 1)))))
}

correlation <- function(design) of_moments(design, quote((xy - x * y) / sqrt((xx - x^2) * (yy - y^2))))

of_totals <- function(design) brief(svycontrast(kept(svytotal, ~ y + x + income, design), quote(y / x + sqrt(income))))

independence <- function(design, formula = ~ tenure + region) {
  if (replicating(design)) design$degf <- reference_df(design)
  tests <- lapply(c("Chisq", "F", "Wald", "adjWald"), function(kind) suppressWarnings(svychisq(formula, design, kind)))
  each <- function(field, place = 1) vapply(tests, function(test) as.vector(test[[field]])[place], 0)
  list(
    statistic = each("statistic"), df1 = each("parameter"), df2 = each("parameter", 2)[-1], p_value = each("p.value")
  )
}

t_test <- function(design, formula = y ~ sex) {
  if (replicating(design)) design$degf <- reference_df(design)
  test <- svyttest(formula, design)
  list(estimate = test$estimate, statistic = test$statistic, p_value = test$p.value, df = test$parameter)
}

standardized <- function(design, formula) {
  by_sex(svystandardize(design, ~region, ~sex, c(5, 3, 2)), function(part) brief(svymean(formula, part)))
}

standardized_by_totals <- function(design) {
  design <- update(design, y1 = y * (region == "east"), y2 = y * (region == "north"), y3 = y * (region == "west"))
  totals <- kept(svytotal, ~ region + y1 + y2 + y3, design)
  brief(svycontrast(totals, quote(0.5 * y1 / regioneast + 0.3 * y2 / regionnorth + 0.2 * y3 / regionwest)))
}

# laeken's value in the whole sample and for each sex, as a function of the weights.
indicator <- function(measure, variable, scale = 1) {
  function(w, rows) {
    fit <- measure(rows[[variable]], as.vector(w), breakdown = rows$sex, na.rm = TRUE)
    c(fit$value, fit$valueByStratum$value) / scale
  }
}

replicated <- function(design, theta) {
  if (replicating(design)) return(brief(withReplicates(design, theta)))
  list(estimate = theta(weights(design), data))
}

# The linearized variable is the derivative by each weight, which a complex step takes from laeken's own formula.
linearized_gini <- function(design) {
  w <- weights(design)
  scores <- vapply(seq_along(w), function(row) {
    Im(laeken:::giniCoeff(data$income, w + 1e-30i * (seq_along(w) == row))) / 1e-28
  }, 0)
  list(se = as.vector(SE(svytotal(scores, design))))
}

# The same names as QUESTIONS in `test_nonlinear.py`.
general <- list(
  woodruff = each_rule,
  woodruff_by = function(design) by_sex(design, quantiles),
  woodruff_missing = function(design) quantiles(with_z(design), ~z),
  variance = function(design) moment(design, ~y),
  variance_by = function(design) by_sex(design, function(part) moment(part, ~y)),
  covariance = function(design) moment(design, ~ x + y, 2),
  deviation_by = function(design) by_sex(design, deviation),
  correlation_by = function(design) by_sex(design, correlation),
  contrast = function(design) brief(svycontrast(kept(svymean, ~tenure, design), quote(log(tenureown / tenurerent)))),
  of_totals = function(design) by_sex(design, of_totals),
  independence = independence,
  t_test = t_test,
  variance_missing = function(design) moment(with_z(design), ~z),
  covariance_missing = function(design) moment(with_z(design), ~ y + z, 2),
  t_test_missing = function(design) t_test(with_z(design), z ~ sex),
  standardized_by_totals = function(design) by_sex(design, standardized_by_totals),
  gini = function(design) replicated(design, indicator(laeken::gini, "income", 100)),
  gini_missing = function(design) replicated(design, indicator(laeken::gini, "patchy", 100)),
  qsr = function(design) replicated(design, indicator(laeken::qsr, "income")),
  arpr = function(design) replicated(design, indicator(laeken::arpr, "income", 100)),
  arpr_missing = function(design) replicated(design, indicator(laeken::arpr, "patchy", 100)),
  rmpg = function(design) replicated(design, indicator(laeken::rmpg, "patchy", 100)),
  arpt = function(design) replicated(design, function(w, rows) laeken::arpt(rows$income, as.vector(w)))
)

# In a calibrated design `svychisq` counts the rows outside the domain. `svystandardize` calibrates again, and
# R takes the residuals of two calibrations in the wrong order.
uncalibrated <- list(
  independence_where = function(design) independence(with_z(design), ~ tenure + sex),
  standardized_mean = function(design) standardized(design, ~y),
  standardized_proportion = function(design) standardized(design, ~tenure)
)

linearized <- list(
  woodruff_ties = function(design) each_rule(design, ~heaped),
  linearized_gini = linearized_gini
)

direct <- list(
  direct = function(design) each_rule(design, type = "quantile"),
  direct_by = function(design) by_sex(design, function(part) quantiles(with_z(part), ~z, type = "quantile"))
)

answer <- function(design) {
  asked <- c(general, if (is.null(design$postStrata)) uncalibrated, if (replicating(design)) direct else linearized)
  lapply(asked, function(question) question(design))
}

write_answers(lapply(designs, answer), "nonlinear")
