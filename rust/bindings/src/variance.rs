//! Variances, by linearization and from replicates.

use halfsample_core::variance::{Center, Gradients, Lonely, Replicates, Stage, Taylor};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use crate::execute::execute;
use crate::rows::{Matrix, PyUnitTotals, Vector};

type Codes<'py> = PyReadonlyArray1<'py, u32>;

/// The fields of the Python class `Linearization`.
#[derive(FromPyObject)]
pub struct PyLinearization<'py> {
    table: PyUnitTotals<'py>,
    levels: usize,
    members: Codes<'py>,
    totals: PyReadonlyArray2<'py, u32>,
    gradients: PyReadonlyArray3<'py, f64>,
    responses: Option<PyReadonlyArray2<'py, f64>>,
    /// The units, groups, sizes and scales of each [`Stage`].
    stages: Vec<(Codes<'py>, Codes<'py>, Codes<'py>, PyReadonlyArray1<'py, f64>)>,
    lonely: String,
}

impl PyLinearization<'_> {
    fn view(&self) -> PyResult<Taylor<'_>> {
        let stages = self.stages.iter().map(|(units, groups, sizes, scales)| {
            Ok(Stage {
                units: units.as_slice()?,
                groups: groups.as_slice()?,
                sizes: sizes.as_slice()?,
                scales: scales.as_slice()?,
            })
        });
        Ok(Taylor {
            table: self.table.view()?,
            gradients: Gradients {
                levels: self.levels,
                members: self.members.as_slice()?,
                totals: self.totals.as_array(),
                values: self.gradients.as_array(),
            },
            weighting_scores: self.responses.as_ref().map(|responses| responses.as_array()),
            stages: stages.collect::<PyResult<_>>()?,
            lonely: match self.lonely.as_str() {
                "center" => Lonely::Center,
                "average" => Lonely::Average,
                _ => Lonely::Nothing,
            },
        })
    }
}

#[pyfunction]
pub fn taylor_variances<'py>(
    py: Python<'py>,
    linearization: PyLinearization,
    progress: Option<Py<PyAny>>,
) -> PyResult<Vector<'py, f64>> {
    let taylor = linearization.view()?;
    Ok(execute(py, progress.as_ref(), |run| taylor.variances(run))?.into_pyarray(py))
}

#[pyfunction]
pub fn taylor_deviations<'py>(
    py: Python<'py>,
    linearization: PyLinearization,
    progress: Option<Py<PyAny>>,
) -> PyResult<Matrix<'py, f64>> {
    let taylor = linearization.view()?;
    Ok(execute(py, progress.as_ref(), |run| taylor.deviations(run))?.into_pyarray(py))
}

/// The fields of the Python class `Replication` that the variance formula needs.
#[derive(FromPyObject)]
pub struct PyReplication<'py> {
    coefficients: PyReadonlyArray1<'py, f64>,
    center: String,
    variant: String,
    sets: usize,
}

impl PyReplication<'_> {
    fn view<'a>(&'a self, differences: &'a PyReadonlyArray2<f64>) -> PyResult<Replicates<'a>> {
        let center = match (self.variant.as_str(), self.center.as_str()) {
            ("difference", _) => Center::Pair,
            (_, "mean") => Center::Mean { sets: self.sets },
            _ => Center::Full,
        };
        let differences = differences.as_array().to_slice().expect("the differences are in rows");
        Ok(Replicates { differences, coefficients: self.coefficients.as_slice()?, center })
    }
}

#[pyfunction]
pub fn replicate_variances<'py>(
    py: Python<'py>,
    method: PyReplication,
    differences: PyReadonlyArray2<f64>,
) -> PyResult<(Vector<'py, f64>, Vector<'py, u32>)> {
    let replicates = method.view(&differences)?;
    let (variances, lacking) = execute(py, None, |run| Ok(replicates.variances(run)))?;
    Ok((variances.into_pyarray(py), lacking.into_pyarray(py)))
}

#[pyfunction]
pub fn replicate_deviations<'py>(
    py: Python<'py>,
    method: PyReplication,
    differences: PyReadonlyArray2<f64>,
) -> PyResult<Matrix<'py, f64>> {
    let replicates = method.view(&differences)?;
    Ok(execute(py, None, |run| replicates.deviations(run))?.into_pyarray(py))
}
