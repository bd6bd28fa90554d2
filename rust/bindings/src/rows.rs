//! Encoding and aggregation.

use halfsample_core::aggregate::{self as aggregation, RowTerms, Term, UnitTotals, UnitTotalsView};
use halfsample_core::encode::{self as encoding, Codes};
use halfsample_core::{Column, Result, Run};
use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use rayon::prelude::*;

use crate::column::{Series, columns};
use crate::execute::execute;

pub type Vector<'py, T> = Bound<'py, PyArray1<T>>;
pub type Matrix<'py, T> = Bound<'py, PyArray2<T>>;

/// The fields of the Python class `RowTerms`.
#[derive(FromPyObject)]
pub struct PyRowTerms<'py> {
    #[pyo3(from_py_with = extract_columns)]
    columns: Vec<Column>,
    #[pyo3(from_py_with = extract_terms)]
    terms: Vec<Term>,
    slots: PyReadonlyArray1<'py, u32>,
    slot_count: usize,
}

fn extract_columns(series: &Bound<PyAny>) -> PyResult<Vec<Column>> {
    Ok(columns(series.extract()?))
}

fn extract_terms(terms: &Bound<PyAny>) -> PyResult<Vec<Term>> {
    let terms: Vec<(Vec<(usize, u8)>, bool)> = terms.extract()?;
    Ok(terms.into_iter().map(|(factors, counts)| Term { factors, counts }).collect())
}

impl PyRowTerms<'_> {
    pub fn view(&self) -> PyResult<RowTerms<'_>> {
        let slots = self.slots.as_slice()?;
        Ok(RowTerms { columns: &self.columns, terms: &self.terms, slots, slot_count: self.slot_count })
    }
}

/// The fields of the Python class `UnitTotals`.
#[derive(FromPyObject)]
pub struct PyUnitTotals<'py> {
    starts: PyReadonlyArray1<'py, u32>,
    units: PyReadonlyArray1<'py, u32>,
    values: PyReadonlyArray2<'py, f64>,
}

impl PyUnitTotals<'_> {
    pub fn view(&self) -> PyResult<UnitTotalsView<'_>> {
        let (starts, units, values) = (self.starts.as_slice()?, self.units.as_slice()?, self.values.as_slice()?);
        Ok(UnitTotalsView { starts, units, values, width: self.values.shape()[1] })
    }
}

/// Runs a kernel that gives codes. Returns each row's code, and one row for each code.
fn codes_and_examples<'py>(
    py: Python<'py>,
    kernel: impl FnOnce(&Run) -> Result<Codes> + Send,
) -> PyResult<(Vector<'py, u32>, Vector<'py, u32>)> {
    let (examples, codes) = execute(py, None, |run| kernel(run).map(|codes| (codes.example_rows(), codes.codes)))?;
    Ok((codes.into_pyarray(py), examples.into_pyarray(py)))
}

#[pyfunction]
pub fn encode<'py>(
    py: Python<'py>,
    keys: Vec<Series>,
    keep: Option<PyReadonlyArray1<bool>>,
) -> PyResult<(Vector<'py, u32>, Vector<'py, u32>)> {
    let keep = keep.as_ref().map(|keep| keep.as_slice()).transpose()?;
    codes_and_examples(py, |run| {
        keys[1..].iter().try_fold(encoding::encode(run, &keys[0].0, keep)?, |outer, key| {
            let inner = encoding::encode(run, &key.0, keep)?;
            encoding::nest(run, &outer.codes, inner.codes, inner.count)
        })
    })
}

#[pyfunction]
pub fn nest<'py>(
    py: Python<'py>,
    outer: PyReadonlyArray1<u32>,
    inner: PyReadonlyArray1<u32>,
    inner_count: usize,
) -> PyResult<(Vector<'py, u32>, Vector<'py, u32>)> {
    let (outer, inner) = (outer.as_slice()?, inner.as_slice()?);
    codes_and_examples(py, |run| encoding::nest(run, outer, inner, inner_count))
}

#[pyfunction]
pub fn count_invalid(py: Python, columns: Vec<Series>) -> PyResult<Vec<(usize, usize, usize)>> {
    let count_all = |run: &Run| Ok(columns.par_iter().map(|series| series.0.count_invalid(run)).collect::<Vec<_>>());
    let counts = execute(py, None, count_all)?;
    Ok(counts.into_iter().map(|counts| (counts.missing, counts.infinite, counts.negative)).collect())
}

/// The starts, units and values of a table of unit totals, and its full-sample totals.
type TableArrays<'py> = (Vector<'py, u32>, Vector<'py, u32>, Matrix<'py, f64>, Matrix<'py, f64>);

fn table_arrays<'py>(
    py: Python<'py>,
    progress: Option<&Py<PyAny>>,
    kernel: impl FnOnce(&Run) -> Result<UnitTotals> + Send,
) -> PyResult<TableArrays<'py>> {
    let (totals, table) = execute(py, progress, |run| kernel(run).map(|table| (table.view().totals(), table)))?;
    let values = Array2::from_shape_vec((table.units.len(), table.width), table.values).expect("a row for each cell");
    Ok((table.starts.into_pyarray(py), table.units.into_pyarray(py), values.into_pyarray(py), totals.into_pyarray(py)))
}

#[pyfunction]
pub fn aggregate<'py>(
    py: Python<'py>,
    rows: PyRowTerms,
    weight: Series,
    units: PyReadonlyArray1<u32>,
    unit_count: usize,
    progress: Option<Py<PyAny>>,
) -> PyResult<TableArrays<'py>> {
    let (rows, units) = (rows.view()?, units.as_slice()?);
    table_arrays(py, progress.as_ref(), |run| aggregation::aggregate(run, &rows, &weight.0, units, unit_count))
}

#[pyfunction]
pub fn add_tables<'py>(py: Python<'py>, first: PyUnitTotals, second: PyUnitTotals) -> PyResult<TableArrays<'py>> {
    let (first, second) = (first.view()?, second.view()?);
    table_arrays(py, None, |_| Ok(first.plus(&second)))
}

#[pyfunction]
pub fn count_groups<'py>(
    py: Python<'py>,
    table: PyUnitTotals,
    levels: usize,
    members: Vec<usize>,
    groups: PyReadonlyArray1<u32>,
) -> PyResult<Vec<Vector<'py, u32>>> {
    let (table, groups) = (table.view()?, groups.as_slice()?);
    let count_for_term = |&term: &usize| table.count_groups(levels, term, groups);
    let counts: Vec<_> = execute(py, None, |_| Ok(members.par_iter().map(count_for_term).collect()))?;
    Ok(counts.into_iter().map(|counts| counts.into_pyarray(py)).collect())
}
