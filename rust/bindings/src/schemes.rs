//! Replication schemes and Hadamard matrices.

use std::sync::Arc;

use halfsample_core::hadamard::Hadamard;
use halfsample_core::memory::zeros;
use halfsample_core::replicate::schemes::{
    Bootstrap, Brr, GroupedJackknife, GurneyJewett, Jackknife, Multistage, Sdr, StageDraw, Variant,
};
use halfsample_core::replicate::{self, Strata};
use ndarray::Zip;
use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::execute::{execute, to_python};
use crate::rows::{Matrix, PyUnitTotals, Vector};

/// The size and the finite population correction of each stratum.
type PyStrata<'py> = (PyReadonlyArray1<'py, u32>, PyReadonlyArray1<'py, f64>);

fn to_strata((sizes, fpc): PyStrata) -> PyResult<Strata> {
    Ok(Strata::new(sizes.as_slice()?, fpc.as_slice()?))
}

fn to_variant(variant: &str) -> Variant {
    match variant {
        "half" => Variant::Half,
        "complement" => Variant::Complement,
        _ => Variant::Both,
    }
}

/// A replication scheme. `fay` and `least_fay` are 0 for the schemes that have no Fay coefficient.
#[pyclass(frozen, module = "halfsample._core")]
pub struct Scheme {
    pub scheme: Arc<dyn replicate::Scheme>,
    #[pyo3(get)]
    fay: f64,
    #[pyo3(get)]
    least_fay: f64,
}

impl Scheme {
    fn new(scheme: impl replicate::Scheme + 'static) -> Self {
        Self { scheme: Arc::new(scheme), fay: 0.0, least_fay: 0.0 }
    }
}

#[pymethods]
impl Scheme {
    #[staticmethod]
    fn rao_wu(strata: PyStrata, replicates: usize, seed: u64) -> PyResult<Self> {
        Ok(Self::new(Bootstrap::rao_wu(to_strata(strata)?, replicates, seed)))
    }

    #[staticmethod]
    fn naive(strata: PyStrata, replicates: usize, seed: u64) -> PyResult<Self> {
        Ok(Self::new(Bootstrap::naive(to_strata(strata)?, replicates, seed)))
    }

    /// Each stage is given as two arrays: the group of each of its units, and the unit's probability.
    #[staticmethod]
    fn rao_wu_yue_beaumont(
        stages: Vec<(PyReadonlyArray1<u32>, PyReadonlyArray1<f64>)>,
        replicates: usize,
        seed: u64,
    ) -> PyResult<Self> {
        let draws = stages.iter().map(|(groups, probabilities)| {
            Ok(StageDraw { groups: groups.to_vec()?, probabilities: probabilities.to_vec()? })
        });
        Ok(Self::new(Multistage::new(draws.collect::<PyResult<_>>()?, replicates, seed)))
    }

    #[staticmethod]
    fn hadamard(strata: PyStrata, replicates: Option<usize>, fay: Option<f64>, variant: &str) -> PyResult<Self> {
        let brr = Brr::new(to_strata(strata)?, replicates, fay, to_variant(variant)).map_err(to_python)?;
        Ok(Self { fay: brr.fay, least_fay: brr.least_fay, scheme: Arc::new(brr) })
    }

    #[staticmethod]
    fn gurney_jewett(strata: PyStrata, replicates: Option<usize>, fay: Option<f64>, variant: &str) -> PyResult<Self> {
        let brr = GurneyJewett::new(to_strata(strata)?, replicates, fay, to_variant(variant)).map_err(to_python)?;
        Ok(Self { fay: brr.fay, least_fay: brr.least_fay, scheme: Arc::new(brr) })
    }

    #[staticmethod]
    fn delete_one(strata: PyStrata) -> PyResult<Self> {
        Ok(Self::new(Jackknife::delete_one(&to_strata(strata)?)))
    }

    #[staticmethod]
    fn paired(strata: PyStrata, seed: Option<u64>, variant: &str) -> PyResult<Self> {
        Ok(Self::new(Jackknife::paired(&to_strata(strata)?, seed, to_variant(variant))))
    }

    #[staticmethod]
    fn groups(strata: PyStrata, replicates: usize, seed: u64) -> PyResult<Self> {
        Ok(Self::new(GroupedJackknife::new(to_strata(strata)?, replicates, seed)))
    }

    #[staticmethod]
    fn sdr(strata: PyStrata, replicates: usize, order: PyReadonlyArray1<u32>) -> PyResult<Self> {
        Sdr::new(&to_strata(strata)?, replicates, order.as_slice()?).map(Self::new).map_err(to_python)
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> Vector<'py, f64> {
        self.scheme.coefficients().into_pyarray(py)
    }

    fn totals<'py>(
        &self,
        py: Python<'py>,
        table: PyUnitTotals,
        terms: usize,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Matrix<'py, f64>> {
        let table = table.view()?;
        Ok(execute(py, progress.as_ref(), |run| self.scheme.totals(run, &table, terms))?.into_pyarray(py))
    }
}

#[pyfunction]
pub fn hadamard(py: Python<'_>, order: usize) -> PyResult<Matrix<'_, i64>> {
    let signs = execute(py, None, |_| {
        let matrix = Hadamard::at_least(order)?;
        let mut signs = zeros((matrix.order(), matrix.order()))?;
        Zip::indexed(&mut signs).par_for_each(|(row, column), sign| *sign = i64::from(matrix.sign(row, column)));
        Ok(signs)
    })?;
    Ok(signs.into_pyarray(py))
}
