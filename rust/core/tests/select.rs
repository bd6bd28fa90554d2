//! Compares the frequencies of samples with their exact probabilities, and checks allocations and inclusion
//! probabilities against their definitions.

use std::collections::BTreeMap;

use halfsample_core::Run;
use halfsample_core::select::{Frame, Method, allocate, inclusion};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const SIZES: [f64; 7] = [3.0, 40.0, 1.0, 9.0, 5.0, 8.0, 2.0];
const REPEATS: usize = 200_000;
/// The number of standard errors by which a frequency may miss its probability.
const MAX_STANDARD_ERRORS: f64 = 4.5;
/// The rounding error that is allowed in inclusion probabilities.
const TOLERANCE: f64 = 1e-8;

/// The inclusion probabilities of one group, and the relative frequency of each sample from it.
fn frequencies(method: Method, sizes: &[f64], count: u32) -> (Vec<f64>, BTreeMap<Vec<u32>, f64>) {
    let run = Run::default();
    let starts = [0, sizes.len() as u32];
    let replace = matches!(method, Method::SimpleWithReplacement | Method::PpsWithReplacement);
    let probabilities = inclusion(&run, &starts, &[count], sizes, replace).unwrap();
    let frame = Frame { method, starts: &starts, counts: &[count], probabilities: &probabilities };
    let mut samples = BTreeMap::new();
    for sample in frame.select(&run, &vec![0; REPEATS], 1, 0).unwrap().chunks_mut(count as usize) {
        sample.sort_unstable();
        assert!(replace || sample.windows(2).all(|pair| pair[0] < pair[1]));
        *samples.entry(sample.to_vec()).or_default() += 1.0 / REPEATS as f64;
    }
    (probabilities, samples)
}

fn assert_near(actual: f64, expected: f64) {
    let standard_error = (expected / REPEATS as f64).sqrt();
    assert!((actual - expected).abs() <= MAX_STANDARD_ERRORS * standard_error, "{actual} for {expected}");
}

#[test]
fn units_come_up_as_often_as_stated() {
    let equal = [Method::Simple, Method::SimpleWithReplacement, Method::Systematic].map(|method| (method, [1.0; 7]));
    let unequal = [Method::Sampford, Method::PpsWithReplacement, Method::PpsSystematic].map(|method| (method, SIZES));
    for (method, sizes) in equal.into_iter().chain(unequal) {
        let (probabilities, samples) = frequencies(method, &sizes, 4);
        let mut hits = [0.0; 7];
        samples.iter().for_each(|(sample, share)| sample.iter().for_each(|&unit| hits[unit as usize] += share));
        hits.into_iter().zip(probabilities).for_each(|(actual, expected)| assert_near(actual, expected));
    }
}

#[test]
fn simple_samples_are_equally_likely() {
    let (_, samples) = frequencies(Method::Simple, &[1.0; 7], 3);
    assert_eq!(samples.len(), 35);
    samples.into_values().for_each(|share| assert_near(share, 1.0 / 35.0));
}

#[test]
fn sampford_samples_have_sampfords_probabilities() {
    let (probabilities, samples) = frequencies(Method::Sampford, &SIZES, 4);
    let mass = |sample: &Vec<u32>| {
        let uncertain =
            sample.iter().map(|&unit| probabilities[unit as usize]).filter(|&probability| probability < 1.0);
        uncertain.clone().map(|probability| 1.0 - probability).sum::<f64>()
            * uncertain.map(|p| p / (1.0 - p)).product::<f64>()
    };
    assert_eq!(samples.len(), 20);
    let total: f64 = samples.keys().map(mass).sum();
    samples.iter().for_each(|(sample, &share)| assert_near(share, mass(sample) / total));
}

#[test]
fn sampford_is_quick_where_nearly_all_is_certain() {
    let (probabilities, samples) = frequencies(Method::Sampford, &[1.0, 1.0, 1.0, 1e-7], 3);
    assert!(probabilities[0] < 1.0);
    assert_near(samples[&vec![0, 1, 2]], 1.0);
}

#[test]
fn threads_do_not_change_a_sample() {
    let run = Run::default();
    let counts = [8; 512];
    let starts: Vec<_> = (0..=512).map(|group| group << 11).collect();
    let probabilities = vec![8.0 / 2048.0; 1 << 20];
    let frame = Frame { method: Method::Sampford, starts: &starts, counts: &counts, probabilities: &probabilities };
    let groups: Vec<_> = (0..512).collect();
    let [on_one_thread, on_three_threads] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| frame.select(&run, &groups, 5, 0).unwrap())
    });
    assert_eq!(on_one_thread, on_three_threads);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn probabilities_follow_sizes_up_to_one(logs in prop::collection::vec(-5.0..5.0f64, 1..30), share in 0.0..1.0) {
        let sizes: Vec<_> = logs.into_iter().map(f64::exp).collect();
        let count = 1 + (share * sizes.len() as f64) as u32;
        let probabilities = inclusion(&Run::default(), &[0, sizes.len() as u32], &[count], &sizes, false).unwrap();
        let factor = probabilities.iter().zip(&sizes).map(|(probability, size)| probability / size).fold(0.0, f64::max);
        prop_assert!((probabilities.iter().sum::<f64>() - f64::from(count)).abs() < TOLERANCE);
        for (probability, size) in probabilities.iter().zip(&sizes) {
            prop_assert!((probability - (factor * size).min(1.0)).abs() < TOLERANCE);
        }
    }

    #[test]
    fn an_allocation_rounds_one_multiple_of_the_shares(
        strata in prop::collection::vec((0.0..10.0f64, 2..40u32), 1..12),
        total in 24..200u32,
    ) {
        let (shares, most): (Vec<_>, Vec<_>) = strata.into_iter().unzip();
        let least = vec![2; most.len()];
        let counts = allocate(&Run::default(), &[0, most.len() as u32], &[total], &shares, &least, &most).unwrap();
        prop_assert_eq!(counts.iter().sum::<u32>(), total.min(most.iter().sum()));
        for (h, &count) in counts.iter().enumerate() {
            prop_assert!((2..=most[h]).contains(&count));
            for (k, &other) in counts.iter().enumerate().filter(|&(_, &other)| other > 2 && count < most[h]) {
                prop_assert!(shares[h] / (f64::from(count) + 0.5) <= shares[k] / (f64::from(other) - 0.5));
            }
        }
    }
}
