//! Replicate weights of rows, and the steps that adjust them.

use std::sync::Arc;

use halfsample_core::SparseRows;
use halfsample_core::adjust::{self, Distance, FactorModel, Households, Step, Targets};
use halfsample_core::replicate::{self, Source, row_totals};
use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::column::{Series, columns};
use crate::execute::execute;
use crate::rows::{Matrix, PyRowTerms, Vector};
use crate::schemes::Scheme;

/// The fields of the Python class `FactorModel`.
#[derive(FromPyObject)]
pub struct PyFactorModel<'py> {
    patterns: PyReadonlyArray1<'py, u32>,
    /// The patterns × controls matrix in CSR format: the index of each pattern's first entry, and the control and the
    /// value of each entry.
    compressed: (PyReadonlyArray1<'py, u32>, PyReadonlyArray1<'py, u32>, PyReadonlyArray1<'py, f64>),
    controls: usize,
    distance: String,
    bounds: (f64, f64),
    limits: Option<(f64, f64)>,
}

impl PyFactorModel<'_> {
    fn to_model(&self) -> PyResult<FactorModel> {
        let (starts, controls, values) = &self.compressed;
        let entries = controls.as_slice()?.iter().copied().zip(values.as_slice()?.iter().copied()).collect();
        Ok(FactorModel {
            patterns: self.patterns.to_vec()?,
            x: SparseRows { starts: starts.to_vec()?, entries },
            controls: self.controls,
            distance: match self.distance.as_str() {
                "raking" => Distance::Raking,
                "logit" => Distance::Logit,
                _ => Distance::Linear,
            },
            bounds: self.bounds,
            limits: self.limits,
        })
    }
}

#[pyclass(frozen, module = "halfsample._core")]
pub struct Weights(pub replicate::Weights);

impl Weights {
    fn new(main: Series, source: Source) -> Self {
        Self(replicate::Weights { main: main.0, source, steps: Vec::new() })
    }

    fn with_step(&self, step: Step) -> Self {
        let mut weights = self.0.clone();
        weights.steps.push(Arc::new(step));
        Self(weights)
    }
}

/// The multipliers, passes, misses and worst controls of an [`adjust::Solution`].
type PySolution<'py> = (Matrix<'py, f64>, Vector<'py, u32>, Vector<'py, f64>, Vector<'py, u32>);

#[pymethods]
impl Weights {
    #[staticmethod]
    fn main(main: Series) -> Self {
        Self::new(main, Source::Main)
    }

    #[staticmethod]
    fn generated(main: Series, scheme: &Scheme, units: PyReadonlyArray1<u32>) -> PyResult<Self> {
        Ok(Self::new(main, Source::Generated { scheme: scheme.scheme.clone(), units: units.as_slice()?.into() }))
    }

    #[staticmethod]
    fn supplied(main: Series, replicates: Vec<Series>) -> Self {
        Self::new(main, Source::Supplied(columns(replicates)))
    }

    #[getter]
    fn replicates(&self) -> usize {
        self.0.replicates()
    }

    fn adjusted(&self, model: PyFactorModel, multipliers: PyReadonlyArray2<f64>) -> PyResult<Self> {
        Ok(self.with_step(Step::Factor { model: model.to_model()?, multipliers: multipliers.as_array().to_owned() }))
    }

    fn averaged(&self, households: PyReadonlyArray1<u32>) -> PyResult<Self> {
        Ok(self.with_step(Step::Average(Households::new(households.to_vec()?))))
    }

    fn unadjusted(&self) -> Self {
        Self(replicate::Weights { steps: Vec::new(), ..self.0.clone() })
    }

    /// `targets` are the totals, scales, tolerance and start of [`Targets`].
    fn solve<'py>(
        &self,
        py: Python<'py>,
        model: PyFactorModel,
        targets: (PyReadonlyArray2<f64>, PyReadonlyArray1<f64>, f64, PyReadonlyArray1<f64>),
        progress: Option<Py<PyAny>>,
    ) -> PyResult<PySolution<'py>> {
        let model = model.to_model()?;
        let (totals, scales, tolerance, start) = &targets;
        let targets = Targets {
            totals: totals.as_array(),
            scales: scales.as_slice()?,
            tolerance: *tolerance,
            start: start.as_slice()?,
        };
        let solution = execute(py, progress.as_ref(), |run| adjust::solve(run, &self.0, &model, &targets))?;
        Ok((
            solution.multipliers.into_pyarray(py),
            solution.passes.into_pyarray(py),
            solution.misses.into_pyarray(py),
            solution.worst_controls.into_pyarray(py),
        ))
    }

    fn matrix<'py>(
        &self,
        py: Python<'py>,
        rows: (usize, usize),
        replicates: (usize, usize),
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Matrix<'py, f64>> {
        let (rows, replicates) = (rows.0..rows.1, replicates.0..replicates.1);
        Ok(execute(py, progress.as_ref(), |run| self.0.matrix(run, rows, replicates))?.into_pyarray(py))
    }

    fn totals<'py>(
        &self,
        py: Python<'py>,
        rows: PyRowTerms,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Matrix<'py, f64>> {
        let rows = rows.view()?;
        Ok(execute(py, progress.as_ref(), |run| row_totals(run, &self.0, &rows))?.into_pyarray(py))
    }
}
