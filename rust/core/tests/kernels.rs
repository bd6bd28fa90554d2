//! Compares each kernel with a slow and obvious version, and with itself on other instruction sets and thread counts.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, Float32Array, Float64Array, Int16Array, Int32Array, Int64Array};
use halfsample_core::aggregate::{RowTerms, Term, aggregate};
use halfsample_core::encode::{encode, nest};
use halfsample_core::order::Sorted;
use halfsample_core::replicate::schemes::{Bootstrap, Brr, GroupedJackknife, Jackknife, Sdr, Variant};
use halfsample_core::replicate::{Scheme, Source, Strata, Weights, row_totals};
use halfsample_core::{Column, Error, NONE, Run};
use ndarray::{Array2, Axis};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The number of PSUs in each stratum.
const STRATUM_SIZES: [u32; 6] = [2, 3, 1, 8, 15, 40];
const PSUS: usize = 69;
const SLOTS: usize = 7;

/// The relative rounding error that is allowed between two ways of adding up a total.
const TOLERANCE: f64 = 1e-11;
/// The same for totals of the weights alone.
const WEIGHT_TOLERANCE: f64 = 1e-12;

/// A column in two chunks.
fn column(array: impl Array + 'static) -> Column {
    let array: ArrayRef = Arc::new(array);
    let cut = array.len() / 3;
    Column::new(vec![array.slice(0, cut), array.slice(cut, array.len() - cut)]).unwrap()
}

struct Survey {
    values: Vec<Option<f64>>,
    weights: Vec<f64>,
    psus: Vec<u32>,
    slots: Vec<u32>,
}

impl Survey {
    fn new(rows: usize, mut state: u64) -> Self {
        let mut below = |limit: usize| {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            (state >> 33) as usize % limit
        };
        Self {
            values: (0..rows).map(|_| (below(9) > 0).then(|| below(1000) as f64 / 7.0)).collect(),
            weights: (0..rows).map(|_| below(50) as f64 / 3.0).collect(),
            psus: (0..rows).map(|_| below(PSUS) as u32).collect(),
            slots: (0..rows).map(|_| if below(5) == 0 { NONE } else { below(SLOTS) as u32 }).collect(),
        }
    }

    /// For each scheme: the replicate totals made from the PSU totals, those made from the rows, and the weights.
    fn replicate(&self, run: &Run) -> Vec<[Array2<f64>; 3]> {
        let columns = [column(Float64Array::from(self.values.clone()))];
        let weight = column(Float64Array::from(self.weights.clone()));
        let terms: Vec<_> = (0..4).map(|power| Term { factors: vec![(0, power)], counts: false }).collect();
        let rows = RowTerms { columns: &columns, terms: &terms, slots: &self.slots, slot_count: SLOTS };
        let table = aggregate(run, &rows, &weight, &self.psus, PSUS).unwrap();
        let strata = || Strata::new(&STRATUM_SIZES, &[1.0, 0.9, 1.0, 0.0, 0.5, 1.0]);
        let schemes: [Arc<dyn Scheme>; 5] = [
            Arc::new(Bootstrap::rao_wu(strata(), 37, 1)),
            Arc::new(Brr::new(strata(), None, None, Variant::Both).unwrap()),
            Arc::new(Jackknife::delete_one(&strata())),
            Arc::new(GroupedJackknife::new(strata(), 9, 1)),
            Arc::new(Sdr::new(&strata(), 20, &(0..PSUS as u32).collect::<Vec<_>>()).unwrap()),
        ];
        let by_scheme = schemes.into_iter().map(|scheme| {
            let from_table = scheme.totals(run, &table.view(), terms.len()).unwrap();
            let source = Source::Generated { scheme, units: self.psus.as_slice().into() };
            let weights = Weights { main: weight.clone(), source, steps: Vec::new() };
            let matrix = weights.matrix(run, 0..self.psus.len(), 0..weights.replicates()).unwrap();
            [from_table, row_totals(run, &weights, &rows).unwrap(), matrix]
        });
        by_scheme.collect()
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn codes_are_ranks_with_null_last(
        labels in prop::collection::vec(prop::option::of(-20i64..20), 1..1500),
        stride in prop::sample::select(vec![1, 97, i64::MAX / 20]),
    ) {
        let labels: Vec<_> = labels.iter().map(|label| label.map(|label| label * stride)).collect();
        let sorted: BTreeSet<_> = labels.iter().map(|label| (label.is_none(), *label)).collect();
        let rank = |label: &Option<i64>| sorted.iter().position(|(_, other)| other == label).unwrap() as u32;
        let codes = encode(&Run::default(), &column(Int64Array::from(labels.clone())), None).unwrap();
        prop_assert_eq!(codes.count, sorted.len());
        prop_assert_eq!(codes.codes, labels.iter().map(rank).collect::<Vec<_>>());
    }

    #[test]
    fn pairs_are_ranked_whether_nested_or_crossed(
        rows in prop::collection::vec((0u32..6, 0u32..40, 0u8..10), 0..1500),
        nested: bool,
    ) {
        let inner: Vec<_> = rows.iter().map(|&(_, inner, gap)| if gap == 0 { NONE } else { inner }).collect();
        let outer_of = |&(outer, inner, gap): &(u32, u32, u8)| match (gap, nested) {
            (1, _) => NONE,
            (_, true) => inner * 5 % 7,
            (_, false) => outer,
        };
        let outer: Vec<_> = rows.iter().map(outer_of).collect();
        let pairs = || outer.iter().copied().zip(inner.iter().copied());
        let sorted: BTreeSet<_> = pairs().filter(|&(outer, inner)| outer != NONE && inner != NONE).collect();
        let rank = |pair| sorted.iter().position(|&other| other == pair).map_or(NONE, |rank| rank as u32);
        let codes = nest(&Run::default(), &outer, &inner, 40).unwrap();
        prop_assert_eq!(&codes.codes, &pairs().map(rank).collect::<Vec<_>>());
        prop_assert_eq!(&nest(&Run::default(), &outer, inner.clone(), 40).unwrap(), &codes);
        let examples: Vec<_> = codes.example_rows().iter().map(|&row| codes.codes[row as usize] as usize).collect();
        prop_assert_eq!(examples, (0..sorted.len()).collect::<Vec<_>>());
    }

    #[test]
    fn tables_of_two_batches_add_up_to_that_of_all_rows(
        rows in prop::collection::vec((0u32..5, 0u32..9, 0u8..99, any::<bool>()), 0..60),
    ) {
        let table = |batches: &[bool]| {
            let batch_rows = || rows.iter().filter(|row| batches.contains(&row.3));
            let (slots, units): (Vec<_>, Vec<_>) = batch_rows().map(|row| (row.0, row.1)).unzip();
            let weight = Column::from(batch_rows().map(|row| f64::from(row.2)).collect::<Vec<_>>());
            let terms = [false, true].map(|counts| Term { factors: vec![], counts });
            let rows = RowTerms { columns: &[], terms: &terms, slots: &slots, slot_count: 5 };
            aggregate(&Run::default(), &rows, &weight, &units, 9).unwrap()
        };
        prop_assert_eq!(table(&[false]).view().plus(&table(&[true]).view()), table(&[false, true]));
    }

    #[test]
    fn totals_are_sums_over_the_weights(rows in 1usize..2600, seed: u64) {
        let survey = Survey::new(rows, seed);
        for [from_table, from_rows, weights] in survey.replicate(&Run::default()) {
            for ((index, replicate), total) in from_table.indexed_iter() {
                let members = (0..rows).filter(|&row| survey.slots[row] as usize == index / 4);
                let term = |row: usize| survey.values[row].map_or(0.0, |value| value.powi(index as i32 % 4));
                let expected: f64 = members.map(|row| term(row) * weights[[replicate, row]]).sum();
                prop_assert!((total - expected).abs() <= TOLERANCE * expected.abs());
                prop_assert!((from_rows[[index, replicate]] - expected).abs() <= TOLERANCE * expected.abs());
            }
        }
    }

    #[test]
    fn supplied_weights_are_read_as_stored_with_0_for_missing(
        rows in 1usize..9000,
        count in 1usize..40,
        // One of the five types, or all of them in turn.
        kind in 0usize..6,
        gaps: bool,
    ) {
        let stored = |replicate: usize, row: usize| {
            (!gaps || !(row + replicate).is_multiple_of(11)).then_some(((row * 31 + replicate * 7) % 999) as i16 - 20)
        };
        let columns = (0..count).map(|replicate| {
            let values = (0..rows).map(|row| stored(replicate, row));
            match if kind == 5 { replicate % 5 } else { kind } {
                0 => column(Float64Array::from_iter_values(values.map(|value| value.map_or(f64::NAN, f64::from)))),
                1 => column(Float32Array::from_iter(values.map(|value| value.map(f32::from)))),
                2 => column(Int64Array::from_iter(values.map(|value| value.map(i64::from)))),
                3 => column(Int32Array::from_iter(values.map(|value| value.map(i32::from)))),
                _ => column(Int16Array::from_iter(values)),
            }
        });
        let source = Source::Supplied(columns.collect());
        let weights = Weights { main: vec![1.0; rows].into(), source, steps: Vec::new() };
        let weight = |(replicate, row)| stored(replicate, row).map_or(0.0, f64::from);
        let expected = Array2::from_shape_fn((count, rows), weight);
        let terms = [Term { factors: vec![], counts: false }];
        let all = RowTerms { columns: &[], terms: &terms, slots: &vec![0; rows], slot_count: 1 };
        for run in [Run::default(), Run::portable()] {
            prop_assert!(weights.matrix(&run, 0..rows, 0..count).unwrap() == expected);
            prop_assert!(row_totals(&run, &weights, &all).unwrap().row(0) == expected.sum_axis(Axis(1)));
        }
    }

    #[test]
    fn the_vector_path_equals_the_portable_one(rows in 1usize..5000, seed: u64) {
        let survey = Survey::new(rows, seed);
        prop_assert!(survey.replicate(&Run::default()) == survey.replicate(&Run::portable()));
    }
}

fn on_threads<T: Send>(count: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(count).build().unwrap().install(work)
}

#[test]
fn a_bootstrap_in_sections_has_the_totals_of_its_weights() {
    let sizes = [1, 700, 3, 1, 1500, 9, 2600, 40, 2, 2100, 1, 5, 30];
    let fpc = [1.0, 1.0, 0.5, 1.0, 0.9, 0.0, 1.0, 0.0, 1.0, 0.7, 1.0, 1.0, 0.0];
    let scheme = Arc::new(Bootstrap::rao_wu(Strata::new(&sizes, &fpc), 165, 1));
    let run = Run::default();
    let psus = scheme.psus();
    assert_eq!(scheme.sections(2048), [0..2214, 2214..4854, 4854..6957, 6957..psus]);
    // Slots 0 and 1 cross every section, 2 lies in one, and 3 is empty.
    let units: Vec<_> = (0..psus as u32).collect();
    let slots: Vec<_> = units.iter().map(|unit| if (3000..3100).contains(unit) { 2 } else { unit % 2 }).collect();
    let weight = Column::from(Survey::new(psus, 1).weights);
    let terms = [Term { factors: vec![], counts: false }];
    let rows = RowTerms { columns: &[], terms: &terms, slots: &slots, slot_count: 4 };
    let table = aggregate(&run, &rows, &weight, &units, psus).unwrap();
    // One thread takes the 11 tiles two at a time, and three take them singly.
    let [totals, singly] = [1, 3].map(|count| on_threads(count, || scheme.totals(&run, &table.view(), 1).unwrap()));
    assert_eq!(totals, singly);
    let source = Source::Generated { scheme, units: units.as_slice().into() };
    let weights = Weights { main: weight, source, steps: Vec::new() }.matrix(&run, 0..psus, 0..165).unwrap();
    for ((slot, replicate), &total) in totals.indexed_iter() {
        let expected: f64 =
            (0..psus).filter(|&row| slots[row] as usize == slot).map(|row| weights[[replicate, row]]).sum();
        assert!((total - expected).abs() <= WEIGHT_TOLERANCE * expected);
    }
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    let survey = Survey::new(70_000, 1);
    let with_threads = |threads| on_threads(threads, || survey.replicate(&Run::default()));
    assert!(with_threads(1) == with_threads(5));
}

#[test]
fn a_term_has_the_same_totals_however_the_terms_are_shared_out() {
    let survey = Survey::new(1500, 2);
    let columns = [column(Float64Array::from(survey.values))];
    let weight = survey.weights.into();
    let table = |terms: &[Term]| {
        let rows = RowTerms { columns: &columns, terms, slots: &survey.slots, slot_count: SLOTS };
        aggregate(&Run::default(), &rows, &weight, &survey.psus, PSUS).unwrap().values
    };
    let terms: Vec<_> = (0..20).map(|power| Term { factors: vec![(0, power)], counts: power % 3 == 0 }).collect();
    let alone: Vec<_> = terms.chunks(1).map(table).collect();
    for (count, threads) in (1..=terms.len()).flat_map(|count| [1, 2, 7].map(|threads| (count, threads))) {
        let expected = (0..alone[0].len()).flat_map(|cell| alone[..count].iter().map(move |totals| totals[cell]));
        assert!(expected.eq(on_threads(threads, || table(&terms[..count]))));
    }
}

#[test]
fn rows_are_sorted_by_domain_and_value_with_ties_in_their_order() {
    let Survey { values, slots, .. } = Survey::new(140_000, 3);
    let mut expected: Vec<_> = (0..values.len()).filter(|&row| slots[row] != NONE && values[row].is_some()).collect();
    expected.sort_by(|&a, &b| (slots[a], values[a]).partial_cmp(&(slots[b], values[b])).unwrap());
    let sorted = Sorted::new(&column(Float64Array::from(values)), &slots, SLOTS);
    assert!(sorted.rows.iter().map(|&row| row as usize).eq(expected));
}

#[test]
fn a_stopped_run_gives_no_result() {
    let run = Run::default();
    run.stop();
    assert!(matches!(encode(&run, &column(Int64Array::from(vec![1, 2])), None), Err(Error::Interrupted)));
}
