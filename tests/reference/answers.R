# What the scripts in this folder share: the files, and the questions that every design is asked.
# Run a script from this folder. `answers.py` reads what it writes.

suppressPackageStartupMessages(library(survey))

data_path <- function(name) file.path("data", paste0(name, ".csv"))

read_data <- function(name) read.csv(data_path(name), stringsAsFactors = TRUE, na.strings = "")

# Gives the data as read back, so that R and the tests start from the same numbers.
write_data <- function(data, name) {
  write.csv(data, data_path(name), row.names = FALSE, quote = FALSE, na = "")
  read_data(name)
}

# JSON with 17 significant digits, a line for each list of vectors, and matrices by row.
as_json <- function(value, indent = "") {
  if (is.list(value)) {
    inner <- paste0(indent, " ")
    fields <- sprintf('"%s":%s', names(value), vapply(value, as_json, "", inner))
    if (!any(vapply(value, is.list, TRUE))) return(sprintf("{%s}", paste(fields, collapse = ",")))
    return(sprintf("{\n%s\n%s}", paste0(inner, fields, collapse = ",\n"), indent))
  }
  stopifnot(length(value) > 0, is.finite(value))
  items <- if (is.matrix(value)) apply(value, 1, as_json) else sprintf("%.17g", value)
  sprintf("[%s]", paste(items, collapse = ","))
}

# Each file of answers records it, and `test_version.py` checks it.
SURVEY_VERSION <- packageDescription("survey")$Version

write_answers <- function(answers, name) {
  text <- sprintf('{"survey":"%s","answers":%s}', SURVEY_VERSION, as_json(answers))
  writeLines(text, file.path("answers", paste0(name, ".json")))
}

read_answers <- function(name) jsonlite::fromJSON(file.path("answers", paste0(name, ".json")))$answers

replicating <- function(design) inherits(design, "svyrep.design")

# For replicate weights R takes their rank less one, and halfsample their number less one.
reference_df <- function(design) if (replicating(design)) ncol(weights(design, "analysis")) - 1 else degf(design)

# The columns of a result, under halfsample's names.
columns <- function(design, fit) {
  limits <- confint(fit, df = reference_df(design))
  found <- list(
    estimate = coef(fit), se = SE(fit), lower = limits[, 1], upper = limits[, 2],
    df = rep(reference_df(design), nrow(limits)), n = rep(sum(weights(design, "sampling") != 0), nrow(limits))
  )
  if (!is.null(attr(fit, "deff"))) found$deff <- if (inherits(fit, "svyratio")) attr(fit, "deff") else deff(fit)
  lapply(found, as.vector)
}

# `svymean` or `svytotal` over the whole of a design.
whole <- function(design, estimator, formula, deff = "replace") {
  fit <- estimator(formula, design, deff = deff)
  c(columns(design, fit), if (length(coef(fit)) > 1) list(vcov = vcov(fit)))
}

# R has no working design effect for a ratio from replicate weights.
ratio <- function(design, numerator, denominator) {
  columns(design, svyratio(numerator, denominator, design, deff = if (replicating(design)) FALSE else "replace"))
}

stacked <- function(...) Map(c, ...)

by_domain <- function(design, estimator, formula, by) {
  labels <- design$variables[[all.vars(by)]]
  parts <- lapply(levels(labels), function(label) whole(design[labels == label, ], estimator, formula))
  c(do.call(stacked, parts), list(vcov = vcov(svyby(formula, by, design, estimator, covmat = TRUE))))
}

# R drops a row that lacks any of the variables. Ratios to indicators give each variable its own rows.
each_over_its_rows <- function(design) {
  filled <- update(design, has_z = as.numeric(!is.na(z)), has_y = 1, z = ifelse(is.na(z), 0, z))
  joint <- svyratio(~ z + y, ~ has_z + has_y, filled, covmat = TRUE)
  parts <- stacked(whole(subset(design, !is.na(z)), svymean, ~z), whole(design, svymean, ~y))
  c(parts, list(vcov = joint$vcov[c(1, 4), c(1, 4)]))
}

# The same names as QUESTIONS in `answers.py`.
questions <- list(
  mean = function(design) whole(design, svymean, ~ y + x),
  total = function(design) whole(design, svytotal, ~ y + x),
  ratio = function(design) ratio(design, ~y, ~x),
  proportion = function(design) whole(design, svymean, ~tenure),
  mean_by = function(design) by_domain(design, svymean, ~y, ~sex),
  total_by = function(design) by_domain(design, svytotal, ~y, ~sex),
  mean_where = function(design) whole(subset(design, region != "west"), svymean, ~y, deff = TRUE),
  total_where = function(design) whole(subset(design, region != "west"), svytotal, ~y, deff = TRUE),
  mean_missing = each_over_its_rows,
  total_missing = function(design) whole(subset(design, !is.na(z)), svytotal, ~z),
  ratio_missing = function(design) ratio(subset(design, !is.na(z) & sex == "f"), ~y, ~z)
)

ask <- function(design, which = names(questions)) lapply(questions[which], function(question) question(design))

# For the many replicate designs, to keep the files small.
ask_briefly <- function(design) {
  answers <- ask(design, c("total", "ratio", "proportion", "mean_by", "total_where", "ratio_missing"))
  lapply(answers, function(answer) answer[intersect(c("estimate", "se", "vcov"), names(answer))])
}
