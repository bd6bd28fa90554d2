//! Replicate weights of rows, and the steps that adjust them.

use std::sync::Arc;

use halfsample_core::Compressed;
use halfsample_core::adjust::{self, Distance, Households, Model, Step, Targets};
use halfsample_core::replicate::{self, Source, row_totals};
use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::column::{Series, columns};
use crate::execute::execute;
use crate::rows::{Matrix, PyRows, Vector};
use crate::schemes::Scheme;

/// The fields of `halfsample._inference.sample.step.Model`.
#[derive(FromPyObject)]
pub struct PyModel<'py> {
    patterns: PyReadonlyArray1<'py, u32>,
    /// Where each pattern starts, and the control and the value of each entry.
    compressed: (PyReadonlyArray1<'py, u32>, PyReadonlyArray1<'py, u32>, PyReadonlyArray1<'py, f64>),
    controls: usize,
    distance: String,
    bounds: (f64, f64),
    limits: Option<(f64, f64)>,
}

impl PyModel<'_> {
    fn to_model(&self) -> PyResult<Model> {
        let (starts, controls, values) = &self.compressed;
        let entries = controls.as_slice()?.iter().copied().zip(values.as_slice()?.iter().copied()).collect();
        Ok(Model {
            patterns: self.patterns.to_vec()?,
            x: Compressed { starts: starts.to_vec()?, entries },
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

    fn then(&self, step: Step) -> Self {
        let mut weights = self.0.clone();
        weights.steps.push(Arc::new(step));
        Self(weights)
    }
}

type Solution<'py> = (Matrix<'py, f64>, Vector<'py, u32>, Vector<'py, f64>, Vector<'py, u32>);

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

    fn adjusted(&self, model: PyModel, multipliers: PyReadonlyArray2<f64>) -> PyResult<Self> {
        Ok(self.then(Step::Factor { model: model.to_model()?, multipliers: multipliers.as_array().to_owned() }))
    }

    fn averaged(&self, households: PyReadonlyArray1<u32>) -> PyResult<Self> {
        Ok(self.then(Step::Average(Households::new(households.to_vec()?))))
    }

    fn unadjusted(&self) -> Self {
        Self(replicate::Weights { steps: Vec::new(), ..self.0.clone() })
    }

    /// `targets` are the totals, scales, tolerance and start of [`Targets`].
    fn solve<'py>(
        &self,
        py: Python<'py>,
        model: PyModel,
        targets: (PyReadonlyArray2<f64>, PyReadonlyArray1<f64>, f64, PyReadonlyArray1<f64>),
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Solution<'py>> {
        let (model, (totals, scales, tolerance, start)) = (model.to_model()?, &targets);
        let (totals, scales, start) = (totals.as_array(), scales.as_slice()?, start.as_slice()?);
        let targets = Targets { totals, scales, tolerance: *tolerance, start };
        let found = execute(py, progress.as_ref(), |run| adjust::solve(run, &self.0, &model, &targets))?;
        let (passes, worst) = (found.passes.into_pyarray(py), found.worst.into_pyarray(py));
        Ok((found.multipliers.into_pyarray(py), passes, found.misses.into_pyarray(py), worst))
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

    fn totals<'py>(&self, py: Python<'py>, rows: PyRows, progress: Option<Py<PyAny>>) -> PyResult<Matrix<'py, f64>> {
        let rows = rows.view()?;
        Ok(execute(py, progress.as_ref(), |run| row_totals(run, &self.0, &rows))?.into_pyarray(py))
    }
}
