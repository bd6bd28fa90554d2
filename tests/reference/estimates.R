# Makes the sample, and R survey's answers for it. From this folder: Rscript estimates.R

source("answers.R")
options(warn = 2)
set.seed(1985)

# 24 clusters of 2 or 3 SSUs of 2 or 3 rows, stratified in several ways. `psu` and `ssu` count within the unit above.
make_sample <- function() {
  sizes <- c(2, 3, 4, 2, 5, 3, 5)
  lonely_sizes <- c(1, 3, 4, 1, 5, 3, 6, 1)
  clusters <- data.frame(
    cluster = 1:24, stratum = rep(1:7, sizes), psu = sequence(sizes), pair = rep(1:12, each = 2),
    triple = rep(1:8, each = 3), lonely = rep(1:8, lonely_sizes),
    # Stratum 4 is fully enumerated.
    psus = rep(c(10, 8, 25, 2, 40, 4, 16), sizes), lonely_psus = rep(c(4, 3, 20, 5, 10, 12, 30, 8), lonely_sizes),
    ssus = sample(3:9, 24, TRUE), effect = rnorm(24)
  )
  drawn <- sample(2:3, 24, TRUE)
  ssus <- cbind(clusters[rep(1:24, drawn), ], ssu = sequence(drawn), people = sample(3:12, sum(drawn), TRUE))
  rows <- ssus[rep(seq_len(nrow(ssus)), sample(2:3, nrow(ssus), TRUE)), ]
  n <- nrow(rows)
  rows$fraction <- sizes[rows$stratum] / rows$psus
  rows$w <- round(runif(n, 5, 15) * (1 + rows$stratum %% 3), 2)
  rows$x <- round(rgamma(n, 9) + rows$effect, 2)
  rows$y <- round(20 + 2 * rows$x + 6 * rows$effect + rows$stratum + rnorm(n, sd = 4), 2)
  # `z` is missing here and there, and in all of cluster 7.
  rows$z <- ifelse(runif(n) < 0.15 | rows$cluster == 7, NA, round(rows$y / 2 + rnorm(n, sd = 3), 2))
  rows$sex <- sample(c("f", "m"), n, TRUE)
  rows$tenure <- cut(rows$effect + rnorm(n), c(-Inf, -0.8, 0.6, Inf), c("free", "own", "rent"))
  # The west holds all of stratum 2, and all of one cluster in each of strata 3 and 5.
  rows$region <- ifelse(rows$cluster %in% c(3:6, 13), "west", sample(c("east", "north", "west"), n, TRUE, c(3, 3, 1)))
  rows[sample(n), names(rows) != "effect"]
}

data <- write_data(make_sample(), "sample")
data$row <- seq_len(nrow(data))
declare <- function(ids, strata = NULL, fpc = NULL, rows = data) {
  svydesign(ids, strata = strata, fpc = fpc, weights = ~w, data = rows, nest = TRUE)
}
clustered <- declare(~cluster)
stratified <- declare(~1, ~stratum)
stratified_clusters <- declare(~psu, ~stratum)
finite <- declare(~psu, ~stratum, ~psus)
paired <- declare(~cluster, ~pair)

# Linearization

write_answers(name = "taylor", lapply(FUN = ask, list(
  weighted = declare(~1),
  stratified = stratified,
  stratified_fpc = declare(~1, ~stratum, ~ I(20 * psus)),
  clustered = clustered,
  stratified_clusters = stratified_clusters,
  fpc = finite,
  two_stage = declare(~ psu + ssu, ~stratum, ~ psus + ssus),
  three_stage = declare(~ psu + ssu + row, ~stratum, ~ psus + ssus + people),
  zero_weights = declare(~psu, ~stratum, rows = transform(data, w = w * (cluster != 10 & x < 12)))
)))

# Lonely PSUs

under <- function(policy, answers) {
  old <- options(survey.lonely.psu = policy)
  on.exit(options(old))
  answers
}
lonely <- declare(~cluster, ~lonely)
lonely_fpc <- declare(~cluster, ~lonely, ~lonely_psus)
# A lonely stratum joins the next, and the last one joins the one before.
data$collapsed <- c(2, 2, 3, 5, 5, 6, 7, 7)[data$lonely]

write_answers(name = "lonely", list(
  certainty = under("certainty", ask(lonely)),
  average = under("average", ask(lonely)),
  average_fpc = under("average", ask(lonely_fpc, c("mean", "total", "ratio"))),
  center = under("adjust", ask(lonely)),
  center_fpc = under("adjust", ask(lonely_fpc, c("mean", "total", "ratio"))),
  collapse = ask(declare(~cluster, ~collapsed)),
  second_stage = under("certainty", ask(
    declare(~ psu + ssu, ~stratum, ~ psus + ssus, subset(data, cluster %% 5 != 0 | ssu == 1)), c("mean", "total")
  ))
))

# Replicate weights that R makes

# R marks the rows of a fully enumerated stratum and leaves them out of replicate totals. With `mse`, their whole total
# then counts as error.
unmarked <- function(design) {
  design$selfrep <- NULL
  design
}

replicate_designs <- function(mse) {
  set.seed(2004)
  lapply(FUN = unmarked, list(
    brr = as.svrepdesign(paired, "BRR", mse = mse),
    fay = as.svrepdesign(paired, "Fay", fay.rho = 0.3, mse = mse),
    jk1 = as.svrepdesign(clustered, "JK1", mse = mse),
    jkn = as.svrepdesign(stratified_clusters, "JKn", mse = mse),
    jkn_fpc = as.svrepdesign(finite, "JKn", mse = mse),
    bootstrap = as.svrepdesign(stratified_clusters, "subbootstrap", replicates = 40, mse = mse)
  ))
}
full <- replicate_designs(mse = TRUE)

write_answers(name = "factors", lapply(full, function(design) {
  list(by_cluster = weights(design, "replication")[match(1:24, data$cluster), ], scale = design$scale * design$rscales)
}))
write_answers(name = "supplied", list(
  full = c(list(brr = ask(full$brr)), lapply(full[-1], ask_briefly)),
  mean = lapply(replicate_designs(mse = FALSE), ask_briefly)
))

# Intervals, contrasts and special cases

limits <- function(pair) list(lower = pair[1], upper = pair[2])

intervals <- function(design, level) {
  # "xlogit" is the closed form of "logit", which fits a model and stops short of full precision.
  share <- function(method, df = degf(design)) confint(svyciprop(~ I(tenure == "free"), design, method, level, df))
  lapply(FUN = limits, list(
    logit = share("xlogit"), korn_graubard = share("beta"), wilson = share("wilson"), t = share("mean"),
    normal = share("mean", Inf)
  ))
}

# A share that the strata all but fix. Its effective sample size is above n, which R allows and NCHS does not.
capped <- function() {
  fit <- svymean(~ as.numeric(stratum <= 3), stratified)
  count <- coef(fit) * nrow(data)
  stopifnot(coef(fit) * (1 - coef(fit)) / vcov(fit) > 2 * nrow(data))
  limits(c(qbeta(0.025, count, nrow(data) - count + 1), qbeta(0.975, count + 1, nrow(data) - count)))
}

contrasts <- function(design, estimator) {
  fit <- svycontrast(svyby(~y, ~region, design, estimator, covmat = TRUE), list(a = c(1, 0, -1), b = c(0.5, -2, 1)))
  df <- c(reference_df(subset(design, region != "north")), reference_df(design))
  statistic <- coef(fit) / SE(fit)
  bounds <- rbind(confint(fit, df = df[1])[1, ], confint(fit, df = df[2])[2, ])
  list(
    estimate = coef(fit), se = SE(fit), lower = bounds[, 1], upper = bounds[, 2], statistic = statistic,
    p_value = 2 * pt(-abs(statistic), df), df = df, vcov = vcov(fit)
  )
}

t_test <- function(design) {
  test <- svyttest(y ~ sex, design)
  list(estimate = test$estimate, statistic = test$statistic)
}

crossed <- svyby(~y, ~ region + sex, finite, svyratio, denominator = ~x, covmat = TRUE)
resampled <- svymean(~y, full$bootstrap, return.replicates = TRUE)$replicates
# A quarter of the half-samples hold neither cluster.
sparse <- suppressWarnings(svymean(~y, subset(full$brr, cluster %in% c(1, 3))))

write_answers(name = "special", list(
  intervals = list(
    whole = intervals(stratified_clusters, 0.95),
    domain = intervals(subset(stratified_clusters, region != "west"), 0.9)
  ),
  capped = capped(),
  percentile = c(limits(quantile(resampled, c(0.05, 0.95), type = 1)), list(replicates = as.vector(resampled))),
  contrasts = lapply(list(taylor = finite, jackknife = full$jkn), function(design) {
    list(mean = contrasts(design, svymean), total = contrasts(design, svytotal))
  }),
  t_test = t_test(stratified_clusters),
  crossed = list(estimate = coef(crossed), se = SE(crossed), vcov = vcov(crossed)),
  sparse = list(estimate = coef(sparse), se = SE(sparse), lost = length(attr(attr(sparse, "var"), "na.replicates"))),
  average_domain = under("average", whole(subset(lonely, lonely != 3), svytotal, ~y))[c("estimate", "se")]
))
