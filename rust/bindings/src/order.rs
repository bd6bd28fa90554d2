//! Quantiles and running sums of a sorted variable.

use halfsample_core::order::{self, Rule};
use numpy::{IntoPyArray, PyArray3, PyReadonlyArray1, PyReadonlyArray3, ToPyArray};
use pyo3::prelude::*;

use crate::column::Series;
use crate::execute::execute;
use crate::rows::Vector;
use crate::weights::Weights;

#[pyclass(frozen, module = "halfsample._core")]
pub struct Sorted(order::Sorted);

#[pymethods]
impl Sorted {
    #[new]
    fn new(py: Python, values: Series, domains: PyReadonlyArray1<u32>, count: usize) -> PyResult<Self> {
        let domains = domains.as_slice()?;
        execute(py, None, |_| Ok(Self(order::Sorted::new(&values.0, domains, count))))
    }

    #[getter]
    fn rows<'py>(&self, py: Python<'py>) -> Vector<'py, u32> {
        self.0.rows.to_pyarray(py)
    }

    /// `rule` is either the (shift, stretch) of [`Rule::Interpolated`], or a boolean: true for [`Rule::Averaged`] and
    /// false for [`Rule::Inverse`].
    fn quantiles<'py>(
        &self,
        py: Python<'py>,
        weights: &Weights,
        probabilities: PyReadonlyArray3<f64>,
        rule: &Bound<PyAny>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyArray3<f64>>> {
        let rule = match rule.extract() {
            Ok((shift, stretch)) => Rule::Interpolated { shift, stretch },
            Err(_) if rule.is_truthy()? => Rule::Averaged,
            Err(_) => Rule::Inverse,
        };
        let probabilities = probabilities.as_array();
        let quantiles = execute(py, progress.as_ref(), |run| self.0.quantiles(run, &weights.0, probabilities, rule))?;
        Ok(quantiles.into_pyarray(py))
    }

    fn sums_below<'py>(
        &self,
        py: Python<'py>,
        weights: &Weights,
        limits: PyReadonlyArray3<f64>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyArray3<f64>>> {
        let limits = limits.as_array();
        Ok(execute(py, progress.as_ref(), |run| self.0.sums_below(run, &weights.0, limits))?.into_pyarray(py))
    }
}
