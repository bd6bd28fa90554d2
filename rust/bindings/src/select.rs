//! Selection from a frame.

use halfsample_core::select::{self as selection, Frame, Method};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::execute::{HalfsampleError, execute};
use crate::rows::Vector;

type Codes<'py> = PyReadonlyArray1<'py, u32>;
type Floats<'py> = PyReadonlyArray1<'py, f64>;

/// The fields of the Python class `FrameStage` that selection needs.
#[derive(FromPyObject)]
pub struct PyFrameStage<'py> {
    #[pyo3(from_py_with = extract_method)]
    method: Method,
    starts: Codes<'py>,
    counts: Codes<'py>,
    probabilities: Floats<'py>,
}

fn extract_method(name: &Bound<PyAny>) -> PyResult<Method> {
    match name.extract::<String>()?.as_str() {
        "srs" => Ok(Method::Simple),
        "srs_with_replacement" => Ok(Method::SimpleWithReplacement),
        "systematic" => Ok(Method::Systematic),
        "pps" => Ok(Method::Sampford),
        "pps_with_replacement" => Ok(Method::PpsWithReplacement),
        "pps_systematic" => Ok(Method::PpsSystematic),
        other => Err(HalfsampleError::new_err(format!("no method of selection is named {other:?}"))),
    }
}

#[pyfunction]
pub fn select<'py>(
    py: Python<'py>,
    level: PyFrameStage,
    groups: Codes,
    seed: u64,
    stage: usize,
) -> PyResult<Vector<'py, u32>> {
    let frame = Frame {
        method: level.method,
        starts: level.starts.as_slice()?,
        counts: level.counts.as_slice()?,
        probabilities: level.probabilities.as_slice()?,
    };
    let groups = groups.as_slice()?;
    Ok(execute(py, None, |run| frame.select(run, groups, seed, stage))?.into_pyarray(py))
}

#[pyfunction]
pub fn allocate<'py>(
    py: Python<'py>,
    starts: Codes,
    totals: Codes,
    shares: Floats,
    least: Codes,
    most: Codes,
) -> PyResult<Vector<'py, u32>> {
    let (starts, totals, shares) = (starts.as_slice()?, totals.as_slice()?, shares.as_slice()?);
    let (least, most) = (least.as_slice()?, most.as_slice()?);
    Ok(execute(py, None, |run| selection::allocate(run, starts, totals, shares, least, most))?.into_pyarray(py))
}

#[pyfunction]
pub fn inclusion<'py>(
    py: Python<'py>,
    starts: Codes,
    counts: Codes,
    sizes: Floats,
    replace: bool,
) -> PyResult<Vector<'py, f64>> {
    let (starts, counts, sizes) = (starts.as_slice()?, counts.as_slice()?, sizes.as_slice()?);
    Ok(execute(py, None, |run| selection::inclusion(run, starts, counts, sizes, replace))?.into_pyarray(py))
}

#[pyfunction]
pub fn respond<'py>(py: Python<'py>, units: Codes, probabilities: Floats, seed: u64) -> PyResult<Vector<'py, bool>> {
    Ok(selection::respond(units.as_slice()?, probabilities.as_slice()?, seed).into_pyarray(py))
}

#[pyfunction]
pub fn sample_seed(seed: u64, sample: usize) -> u64 {
    selection::sample_seed(seed, sample)
}
