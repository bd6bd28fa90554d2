//! Times every kernel, on 200,000 shuffled rows in 2,000 PSUs: `cargo bench -p halfsample-core`.
//!
//! The benchmarks are compared between commits by their names, so a name stays even if its kernel is renamed.

use std::sync::Arc;
use std::time::Duration;

use arrow_array::{Int64Array, StringViewArray};
use criterion::{Criterion, criterion_group, criterion_main};
use halfsample_core::adjust::{Distance, FactorModel, Households, Step, Targets, solve};
use halfsample_core::aggregate::{RowTerms, Term, UnitTotals, aggregate};
use halfsample_core::encode::{encode, nest};
use halfsample_core::fit::{Family, Likelihood, Observations, Regression, Search, Settings};
use halfsample_core::hadamard::Hadamard;
use halfsample_core::order::{Rule, Sorted};
use halfsample_core::replicate::schemes::{
    Bootstrap, Brr, GroupedJackknife, GurneyJewett, Jackknife, Multistage, Sdr, StageDraw, Variant,
};
use halfsample_core::replicate::{Scheme, Source, Strata, Weights, row_totals};
use halfsample_core::select::{Frame, Method, allocate, inclusion, respond};
use halfsample_core::variance::{Center, Gradients, Lonely, Replicates, Stage, Taylor};
use halfsample_core::{Column, Run, SparseRows};
use ndarray::{Array2, Array3};

const ROWS: usize = 200_000;
const PSUS: usize = 2000;
/// The number of PSUs in a stratum.
const STRATUM_PSUS: usize = 5;
const DOMAINS: usize = 50;
const REPLICATES: usize = 64;
/// The relative miss of a control total that raking may leave.
const TOLERANCE: f64 = 1e-8;

/// `count` random integers below `limit`, from the generator SplitMix64.
fn codes(count: usize, limit: usize, seed: u64) -> Vec<u32> {
    let code = |index: u64| {
        let word = (index + (seed << 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        (((word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb) >> 32) % limit as u64) as u32
    };
    (0..count as u64).map(code).collect()
}

/// `count` random numbers between 1 and 2.
fn numbers(count: usize, seed: u64) -> Vec<f64> {
    codes(count, 1 << 20, seed).into_iter().map(|code| 1.0 + f64::from(code) / f64::from(1 << 20)).collect()
}

fn strata() -> Strata {
    Strata::new(&[STRATUM_PSUS as u32; PSUS / STRATUM_PSUS], &[1.0; PSUS / STRATUM_PSUS])
}

fn stratum_of_each_psu() -> Vec<u32> {
    (0..PSUS).map(|psu| (psu / STRATUM_PSUS) as u32).collect()
}

struct Survey {
    psus: Vec<u32>,
    domains: Vec<u32>,
    columns: Vec<Column>,
    terms: Vec<Term>,
    weights: Weights,
}

impl Survey {
    fn new() -> Self {
        let psus = codes(ROWS, PSUS, 1);
        let scheme = Arc::new(Bootstrap::rao_wu(strata(), REPLICATES, 1));
        let source = Source::Generated { scheme, units: psus.as_slice().into() };
        Self {
            domains: psus.iter().map(|psu| psu / (PSUS / DOMAINS) as u32).collect(),
            columns: (0..8).map(|column| numbers(ROWS, 10 + column).into()).collect(),
            terms: (0..8).map(|column| Term { factors: vec![(column, 1)], counts: false }).collect(),
            weights: Weights { main: numbers(ROWS, 2).into(), source, steps: Vec::new() },
            psus,
        }
    }

    fn rows<'a>(&'a self, slots: &'a [u32]) -> RowTerms<'a> {
        RowTerms { columns: &self.columns, terms: &self.terms, slots, slot_count: DOMAINS }
    }

    fn table(&self, run: &Run, slots: &[u32]) -> UnitTotals {
        aggregate(run, &self.rows(slots), &self.weights.main, &self.psus, PSUS).unwrap()
    }
}

fn time<T>(criterion: &mut Criterion, name: &str, mut kernel: impl FnMut(&Run) -> T) {
    criterion.bench_function(name, |bencher| bencher.iter(|| kernel(&Run::default())));
}

fn rows(c: &mut Criterion) {
    let survey = Survey::new();
    // The survey's own domains are made of whole PSUs. These cut across them.
    let crossing = codes(ROWS, DOMAINS, 3);
    let labels = || survey.psus.iter().map(|&psu| 3 * i64::from(psu));
    let integers = Column::new(vec![Arc::new(Int64Array::from_iter_values(labels()))]).unwrap();
    let text = StringViewArray::from_iter_values(labels().map(|label| format!("PSU {label}")));
    let text = Column::new(vec![Arc::new(text)]).unwrap();
    time(c, "census", |run| survey.columns[0].count_invalid(run));
    time(c, "encode/integers", |run| encode(run, &integers, None).unwrap().example_rows());
    time(c, "encode/text", |run| encode(run, &text, None).unwrap().example_rows());
    for (name, domains) in [("nested", &survey.domains), ("crossing", &crossing)] {
        time(c, &format!("nest/{name}"), |run| nest(run, domains, &survey.psus, PSUS).unwrap());
        time(c, &format!("aggregate/{name}"), |run| survey.table(run, domains));
    }
    let table = survey.table(&Run::default(), &crossing);
    let strata = stratum_of_each_psu();
    time(c, "add_tables", |_| table.view().plus(&table.view()));
    time(c, "groups_covered", |_| table.view().count_groups(1, 0, &strata));
}

fn schemes(c: &mut Criterion) {
    let survey = Survey::new();
    let table = survey.table(&Run::default(), &survey.domains);
    let psus = Vec::from_iter(0..PSUS as u32);
    let stage = StageDraw { groups: stratum_of_each_psu(), probabilities: vec![0.1; PSUS] };
    let schemes: [(&str, Box<dyn Scheme>); 8] = [
        ("rao_wu", Box::new(Bootstrap::rao_wu(strata(), 1000, 1))),
        ("naive", Box::new(Bootstrap::naive(strata(), 1000, 1))),
        ("multistage", Box::new(Multistage::new(vec![stage], 1000, 1))),
        ("brr", Box::new(Brr::new(strata(), None, None, Variant::Half).unwrap())),
        ("gurney_jewett", Box::new(GurneyJewett::new(strata(), None, None, Variant::Half).unwrap())),
        ("delete_one", Box::new(Jackknife::delete_one(&strata()))),
        ("groups", Box::new(GroupedJackknife::new(strata(), 1000, 1))),
        ("sdr", Box::new(Sdr::new(&strata(), 1000, &psus).unwrap())),
    ];
    for (name, scheme) in schemes {
        time(c, &format!("scheme/{name}"), |run| scheme.totals(run, &table.view(), table.width).unwrap());
    }
    time(c, "hadamard", |_| Hadamard::at_least(10_001).unwrap().order());
}

fn variances(c: &mut Criterion) {
    let survey = Survey::new();
    let table = survey.table(&Run::default(), &codes(ROWS, DOMAINS, 3));
    let units = Vec::from_iter(0..PSUS as u32);
    let groups = stratum_of_each_psu();
    let totals = Array2::from_shape_fn((4, 2), |(estimate, part)| (2 * estimate + part) as u32);
    let derivatives = Array3::ones((DOMAINS, 4, 2));
    let stage = Stage {
        units: &units,
        groups: &groups,
        sizes: &[STRATUM_PSUS as u32; PSUS / STRATUM_PSUS],
        scales: &[1.0; PSUS / STRATUM_PSUS],
    };
    let gradients = Gradients { levels: 1, members: &[0; 4], totals: totals.view(), values: derivatives.view() };
    let taylor =
        Taylor { table: table.view(), gradients, weighting_scores: None, stages: vec![stage], lonely: Lonely::Nothing };
    time(c, "taylor/variances", |run| taylor.variances(run).unwrap());
    time(c, "taylor/deviations", |run| taylor.deviations(run).unwrap());
    let differences = numbers(1_000_000, 4);
    let replicates = Replicates { differences: &differences, coefficients: &[1e-3; 1000], center: Center::Full };
    time(c, "replicates/variances", |run| replicates.variances(run));
    time(c, "replicates/deviations", |run| replicates.deviations(run).unwrap());
}

fn weights(c: &mut Criterion) {
    let survey = Survey::new();
    // Two margins of 20 levels each.
    let entries = (0..400).flat_map(|pattern| [(pattern / 20, 1.0), (20 + pattern % 20, 1.0)]).collect();
    let starts = (0..=400).map(|pattern| 2 * pattern).collect();
    let model = FactorModel {
        patterns: codes(ROWS, 400, 5),
        x: SparseRows { starts, entries },
        controls: 40,
        distance: Distance::Raking,
        bounds: (0.0, f64::INFINITY),
        limits: None,
    };
    let totals = Array2::from_elem((REPLICATES, 40), 16_000.0);
    let targets = Targets { totals: totals.view(), scales: &[16_000.0; 40], tolerance: TOLERANCE, start: &[0.0; 40] };
    let rake = |run: &Run| solve(run, &survey.weights, &model, &targets).unwrap();
    let solution = rake(&Run::default());
    assert!(solution.misses.iter().all(|&miss| miss < TOLERANCE));
    time(c, "solve", rake);

    let with_step = |step| Weights { steps: vec![Arc::new(step)], ..survey.weights.clone() };
    let raked = with_step(Step::Factor { model: model.clone(), multipliers: solution.multipliers });
    let averaged = with_step(Step::Average(Households::new((0..ROWS as u32).map(|row| row / 3).collect())));
    let columns = (0..REPLICATES as u64).map(|replicate| numbers(ROWS, 100 + replicate).into()).collect();
    let supplied = Weights { source: Source::Supplied(columns), ..survey.weights.clone() };
    for (name, weights) in [("raked", &raked), ("averaged", &averaged), ("supplied", &supplied)] {
        time(c, &format!("row_totals/{name}"), |run| row_totals(run, weights, &survey.rows(&survey.domains)).unwrap());
    }
    time(c, "matrix", |run| raked.matrix(run, 0..ROWS / 10, 0..REPLICATES).unwrap());
}

fn order(c: &mut Criterion) {
    let survey = Survey::new();
    let sort = |_: &Run| Sorted::new(&survey.columns[0], &survey.domains, DOMAINS);
    let sorted = sort(&Run::default());
    let at = |value| Array3::from_elem((DOMAINS, 1, REPLICATES), value);
    time(c, "sort", sort);
    time(c, "quantiles", |run| sorted.quantiles(run, &survey.weights, at(0.5).view(), Rule::Inverse).unwrap());
    time(c, "sums_below", |run| sorted.sums_below(run, &survey.weights, at(1.5).view()).unwrap());
}

fn fits(c: &mut Criterion) {
    const OBSERVATIONS: usize = ROWS / 10;
    let survey = Survey::new();
    let rows = Vec::from_iter(0..OBSERVATIONS as u32);
    let z = Array2::from_shape_vec((OBSERVATIONS, 6), numbers(6 * OBSERVATIONS, 6)).unwrap() - 1.5;
    let response: Vec<_> = codes(OBSERVATIONS, 2, 7).into_iter().map(f64::from).collect();
    let observations =
        Observations { rows: &rows, z: z.view(), offsets: &vec![0.0; OBSERVATIONS], response: &response, levels: 0 };
    let cox = Likelihood::Cox { ends: (1..=OBSERVATIONS as u32 / 4).map(|time| 4 * time).collect(), efron: true };
    for (name, likelihood) in [("logit", Likelihood::PerObservation(Family::Logit)), ("cox", cox)] {
        let regression = Regression::new(&Run::default(), likelihood, &observations).unwrap();
        time(c, &format!("fit/{name}"), |run| {
            let settings = Settings {
                scales: regression.largest_predictors(),
                penalty: 0.0,
                quadratic: false,
                information_derivatives: Vec::new(),
            };
            let mut search = Search::new(settings, &[0.0; 6], 0..REPLICATES).unwrap();
            loop {
                let trials = search.trials(run);
                if trials.is_empty() {
                    return search;
                }
                search.step(run, &regression.sums(run, &survey.weights, &trials).unwrap()).unwrap();
            }
        });
    }
}

fn selection(c: &mut Criterion) {
    let starts = Vec::from_iter((0..=200).map(|group| 1000 * group));
    let counts = [50; 200];
    let sizes = numbers(ROWS, 8);
    let groups = Vec::from_iter(0..200);
    time(c, "allocate", |run| allocate(run, &[0, 200], &[10_000], &sizes[..200], &[2; 200], &[1000; 200]).unwrap());
    let include = |run: &Run| inclusion(run, &starts, &counts, &sizes, false).unwrap();
    let probabilities = include(&Run::default());
    let units = codes(ROWS, ROWS, 9);
    time(c, "inclusion", include);
    time(c, "respond", |_| respond(&units, &probabilities, 1));
    use Method::*;
    for method in [Simple, SimpleWithReplacement, Systematic, Sampford, PpsWithReplacement, PpsSystematic] {
        let frame = Frame { method, starts: &starts, counts: &counts, probabilities: &probabilities };
        time(c, &format!("select/{method:?}"), |run| frame.select(run, &groups, 1, 0).unwrap());
    }
}

criterion_group! {
    name = kernels;
    config = Criterion::default()
        .sample_size(10)
        .nresamples(1001)
        .warm_up_time(Duration::from_millis(50))
        .measurement_time(Duration::from_millis(250));
    targets = rows, schemes, variances, weights, order, fits, selection
}
criterion_main!(kernels);
