//! Regression models.

use halfsample_core::fit::{self, Family, Fit, Likelihood, Observations, Settings, SumKind, Trial};
use halfsample_core::replicate::{LANES, Lanes};
use ndarray::Array2;
use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::execute::{HalfsampleError, execute, to_python};
use crate::rows::{Matrix, Vector};
use crate::weights::Weights;

/// Python knows each kind of sums by its position in this list, which is also its position in the enum.
const SUM_KINDS: [SumKind; 3] = [SumKind::Score, SumKind::Information, SumKind::Penalty];

/// The fields of a [`Trial`] as a tuple of numbers and arrays, which can be pickled and sent to other processes.
type PyTrial<Array> = (usize, usize, Array, Array);

fn to_lanes(array: &PyReadonlyArray2<f64>) -> PyResult<Vec<Lanes>> {
    Ok(array.as_slice()?.as_chunks().0.iter().copied().map(Lanes).collect())
}

fn to_matrix<'py>(py: Python<'py>, lanes: &[Lanes]) -> Matrix<'py, f64> {
    Array2::from_shape_fn((lanes.len(), LANES), |(row, lane)| lanes[row][lane]).into_pyarray(py)
}

/// The fields of the Python class `Problem`.
#[derive(FromPyObject)]
pub struct PyProblem<'py> {
    rows: PyReadonlyArray1<'py, u32>,
    z: PyReadonlyArray2<'py, f64>,
    offsets: PyReadonlyArray1<'py, f64>,
    response: PyReadonlyArray1<'py, f64>,
    likelihood: String,
    levels: usize,
    ends: PyReadonlyArray1<'py, u32>,
}

#[pyclass(frozen, module = "halfsample._core")]
pub struct Regression(fit::Regression);

#[pymethods]
impl Regression {
    #[new]
    fn new(py: Python, problem: PyProblem) -> PyResult<Self> {
        let likelihood = match problem.likelihood.as_str() {
            "gaussian identity" => Likelihood::PerObservation(Family::Gaussian),
            "binomial logit" => Likelihood::PerObservation(Family::Logit),
            "binomial probit" => Likelihood::PerObservation(Family::Probit),
            "poisson log" => Likelihood::PerObservation(Family::Poisson),
            "gamma inverse" => Likelihood::PerObservation(Family::GammaInverse),
            "gamma log" => Likelihood::PerObservation(Family::GammaLog),
            "multinomial" => Likelihood::PerObservation(Family::Multinomial),
            "ordinal" => Likelihood::PerObservation(Family::Ordinal),
            ties @ ("efron" | "breslow") => Likelihood::Cox { ends: problem.ends.to_vec()?, efron: ties == "efron" },
            other => return Err(HalfsampleError::new_err(format!("there is no likelihood {other}"))),
        };
        let observations = Observations {
            rows: problem.rows.as_slice()?,
            z: problem.z.as_array(),
            offsets: problem.offsets.as_slice()?,
            response: problem.response.as_slice()?,
            levels: problem.levels,
        };
        execute(py, None, |run| fit::Regression::new(run, likelihood, &observations)).map(Self)
    }

    fn largest_predictors<'py>(&self, py: Python<'py>) -> PyResult<Vector<'py, f64>> {
        Ok(execute(py, None, |_| Ok(self.0.largest_predictors()))?.into_pyarray(py))
    }

    fn sums<'py>(
        &self,
        py: Python<'py>,
        weights: &Weights,
        trials: Vec<PyTrial<PyReadonlyArray2<f64>>>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Matrix<'py, f64>> {
        let trial = |(first, kind, point, inverse): &PyTrial<_>| {
            Ok(Trial { first: *first, kind: SUM_KINDS[*kind], point: to_lanes(point)?, inverse: to_lanes(inverse)? })
        };
        let trials = trials.iter().map(trial).collect::<PyResult<Vec<_>>>()?;
        let sums = execute(py, progress.as_ref(), |run| self.0.sums(run, &weights.0, &trials))?;
        Ok(to_matrix(py, &sums))
    }

    fn scores<'py>(&self, py: Python<'py>, point: Vec<f64>) -> PyResult<Matrix<'py, f64>> {
        Ok(execute(py, None, |run| Ok(self.0.scores(run, &point)))?.into_pyarray(py))
    }
}

/// The fields of the Python class `Settings`.
#[derive(FromPyObject)]
pub struct PySettings<'py> {
    scales: PyReadonlyArray1<'py, f64>,
    penalty: f64,
    quadratic: bool,
    information_derivatives: PyReadonlyArray1<'py, f64>,
}

#[pyclass(module = "halfsample._core")]
pub struct Search(fit::Search);

#[pymethods]
impl Search {
    #[new]
    fn new(settings: PySettings, start: Vec<f64>, replicates: (usize, usize)) -> PyResult<Self> {
        let PySettings { scales, penalty, quadratic, information_derivatives } = settings;
        let settings = Settings {
            scales: scales.to_vec()?,
            penalty,
            quadratic,
            information_derivatives: information_derivatives.to_vec()?,
        };
        fit::Search::new(settings, &start, replicates.0..replicates.1).map(Self).map_err(to_python)
    }

    fn trials<'py>(&self, py: Python<'py>) -> PyResult<Vec<PyTrial<Matrix<'py, f64>>>> {
        let trials = execute(py, None, |run| Ok(self.0.trials(run)))?;
        let to_tuple = |trial: Trial| {
            (trial.first, trial.kind as usize, to_matrix(py, &trial.point), to_matrix(py, &trial.inverse))
        };
        Ok(trials.into_iter().map(to_tuple).collect())
    }

    fn step(&mut self, py: Python, sums: PyReadonlyArray2<f64>) -> PyResult<()> {
        let sums = to_lanes(&sums)?;
        execute(py, None, |run| self.0.step(run, &sums))
    }

    /// Each replicate's outcome, as its position in [`fit::Outcome`], with its parameters and its last direction.
    fn fits<'py>(&self, py: Python<'py>) -> (Vector<'py, u32>, Matrix<'py, f64>, Matrix<'py, f64>) {
        let fits: Vec<_> = self.0.fits().collect();
        let shape = (fits.len(), fits.first().map_or(0, |fit| fit.line.point.len()));
        let table = |part: fn(&Fit) -> &Vec<f64>| {
            Array2::from_shape_fn(shape, |(fit, parameter)| part(fits[fit])[parameter]).into_pyarray(py)
        };
        let outcomes: Vec<_> = fits.iter().map(|fit| fit.outcome as u32).collect();
        (outcomes.into_pyarray(py), table(|fit| &fit.line.point), table(|fit| &fit.line.direction))
    }
}
