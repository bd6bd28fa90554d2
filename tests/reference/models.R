# R survey's answers for the regression models. From this folder: Rscript models.R

source("answers.R")

# `spell` has few values, so most events are tied.
data <- transform(
  read_data("sample"),
  high = as.numeric(y > 42), grade = factor(1 + (y > 35) + (y > 42) + (y > 48)), spell = ceiling(y / 8),
  ended = as.numeric(tenure != "free"), west_first = relevel(region, "west")
)

# Designs. The same names as DESIGNS in `test_models.py`.

declare <- function(fpc = NULL) svydesign(~psu, strata = ~stratum, fpc = fpc, weights = ~w, data = data, nest = TRUE)

from_r <- function(made) {
  weights <- made$by_cluster[data$cluster, ] * data$w
  svrepdesign(data = data, weights = ~w, repweights = weights, type = "other", scale = 1, rscales = made$scale, mse = TRUE)
}

designs <- c(
  list(taylor = declare(), fpc = declare(~psus), calibrated = calibrate(declare(), ~ sex + x, c(3000, 1450, 26000))),
  lapply(read_answers("factors")[c("fay", "jkn")], from_r)
)

# Fits. R's own stopping rules leave errors of 1e-4 or more.

TIGHT <- glm.control(1e-15, 100)
COX <- coxph.control(1e-12, 1e-13)

# R's variance uses the working weights of the last step but one, so the second fit starts at the solution.
generalized <- function(design, formula, family = gaussian()) {
  fit <- function(start) {
    call <- bquote(svyglm(.(formula), design = design, family = .(family), start = .(start), control = TIGHT))
    suppressWarnings(eval(call))
  }
  found <- fit(coef(fit(NULL)))
  # `extractAIC` runs the call again without the predictors. It needs `design` to be given by name, and no start.
  found$call$start <- NULL
  found
}

# `svyolr` takes its Hessian from differences of `ndeps`. With replicates it passes no `control` to the refits.
ordinal <- function(design, formula) {
  control <- list(reltol = 1e-16, maxit = 1000, ndeps = rep(1e-5, 5))
  if (!replicating(design)) return(svyolr(formula, design, control = control))
  withReplicates(design, function(weights, rows) {
    # `svyolr` fails on rows of weight 0, which add nothing to the fit.
    kept <- weights != 0
    coef(svyolr(formula, svydesign(~1, weights = weights[kept], data = rows[kept, ]), control = control))
  })
}

cox <- function(design, ties) {
  eval(bquote(svycoxph(Surv(spell, ended) ~ sex + x, design, method = .(ties), control = COX)))
}

# In a domain of a calibrated design, the residuals of `svycoxph` are not those of `coxph` on the domain's rows.
cox_in_domain <- function(design, inside) {
  rows <- transform(data, final = weights(design))[inside, ]
  fit <- coxph(Surv(spell, ended) ~ sex + x, rows, weights = final, ties = "breslow", control = COX, model = TRUE)
  influence <- matrix(0, nrow(data), 2)
  influence[inside, ] <- resid(fit, "dfbeta", weighted = FALSE)
  modifyList(brief(svytotal(influence, design)), list(estimate = coef(fit)))
}

# A multinomial logit is a Poisson model of a row for each level, with an intercept for each person.
multinomial <- function() {
  each <- rep(seq_len(nrow(data)), 3)
  long <- transform(data[each, ], person = factor(each), level = rep(levels(tenure), each = nrow(data)))
  long$x <- with(long, cbind(level == "own", (level == "own") * x, level == "rent", (level == "rent") * x))
  stacked <- svydesign(~psu, strata = ~stratum, weights = ~w, data = long, nest = TRUE)
  fit <- generalized(stacked, as.numeric(tenure == level) ~ 0 + x + person, quasipoisson())
  list(estimate = coef(fit)[1:4], se = SE(fit)[1:4], vcov = vcov(fit)[1:4, 1:4])
}

# Firth's adjusted score, for weights scaled to a mean of 1.
firth <- function(x, y, w) {
  beta <- numeric(ncol(x))
  for (step in 1:200) {
    p <- plogis(drop(x %*% beta))
    root <- x * sqrt(w * p * (1 - p))
    beta <- beta + drop(solve(crossprod(root), crossprod(x, w * (y - p) + hat(root, FALSE) * (0.5 - p))))
  }
  list(estimate = beta)
}

# Questions

brief <- function(fit) list(estimate = coef(fit), se = sqrt(diag(vcov(fit))), vcov = matrix(vcov(fit), length(coef(fit))))

wald <- function(design, fit, terms) {
  test <- regTermTest(fit, terms, df = reference_df(design))
  list(statistic = as.vector(test$Ftest), df1 = test$df, df2 = test$ddf, p_value = as.vector(test$p))
}

predicted <- function(fit, type) {
  new <- data.frame(sex = factor(c("f", "m")), region = factor(c("west", "east"), levels(data$region)), x = c(6, 11))
  found <- predict(fit, new, type = type, vcov = TRUE)
  list(estimate = coef(found), se = as.vector(SE(found)))
}

answer <- function(design) {
  logit <- generalized(design, high ~ sex + region + x, quasibinomial())
  domain <- subset(design, region != "west")
  fits <- list(
    gaussian = generalized(design, y ~ sex * x),
    reference = generalized(design, y ~ west_first),
    missing = generalized(design, y ~ z),
    logit = logit,
    domain = generalized(domain, high ~ x, quasibinomial()),
    probit = generalized(design, high ~ sex + x, quasibinomial("probit")),
    poisson = generalized(design, people ~ sex + x + offset(log(ssus)), quasipoisson()),
    gamma_inverse = generalized(design, y ~ sex + x, Gamma()),
    gamma_log = generalized(design, y ~ sex + x, Gamma("log")),
    ordinal = ordinal(design, grade ~ sex + x),
    efron = cox(design, "efron"),
    breslow = cox(design, "breslow"),
    cox_domain = cox(domain, "breslow")
  )
  c(lapply(fits, brief), list(
    term = wald(design, logit, ~region), terms = wald(design, logit, ~ sex + x),
    response = predicted(logit, "response"), link = predicted(logit, "link"),
    aic = list(value = extractAIC(logit)[["AIC"]])
  ))
}

answers <- lapply(designs, answer)
answers$calibrated$cox_domain <- cox_in_domain(designs$calibrated, data$region != "west")
answers$taylor$multinomial <- multinomial()
answers$taylor$firth <- with(data, firth(cbind(1, x), as.numeric(x > 9), w / mean(w)))
write_answers(answers, "models")
