//! Borrows a polars Series through the Arrow C stream interface, chunk by chunk and without a copy.

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi_and_data_type};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{ArrayRef, make_array};
use arrow_schema::{ArrowError, DataType};
use halfsample_core::Column;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::execute::{HalfsampleError, to_python};

/// A polars Series as an argument of a kernel.
pub struct Series(pub Column);

pub fn columns(series: Vec<Series>) -> Vec<Column> {
    series.into_iter().map(|series| series.0).collect()
}

impl FromPyObject<'_, '_> for Series {
    type Error = PyErr;

    fn extract(series: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let capsule = series.call_method0(intern!(series.py(), "__arrow_c_stream__"))?.cast_into::<PyCapsule>()?;
        let pointer = capsule.pointer_checked(Some(c"arrow_array_stream"))?;
        // SAFETY: a capsule of this name holds an ArrowArrayStream, which its consumer may move out.
        let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.cast().as_ptr()) };
        let chunks = read_chunks(stream).map_err(|error| HalfsampleError::new_err(error.to_string()))?;
        Column::new(chunks).map(Self).map_err(to_python)
    }
}

/// Takes all the arrays from a stream.
fn read_chunks(mut stream: FFI_ArrowArrayStream) -> Result<Vec<ArrayRef>, ArrowError> {
    let unreadable = || ArrowError::CDataInterface("the column could not be read".into());
    let (get_schema, get_next) = stream.get_schema().zip(stream.get_next()).ok_or_else(unreadable)?;
    let mut schema = FFI_ArrowSchema::empty();
    // SAFETY: the callback is the live stream's own, and it writes to a valid, empty schema.
    if unsafe { get_schema(&raw mut stream, &raw mut schema) } != 0 {
        return Err(unreadable());
    }
    let kind = DataType::try_from(&schema)?;
    let mut chunks = Vec::new();
    loop {
        let mut chunk = FFI_ArrowArray::empty();
        // SAFETY: as above.
        if unsafe { get_next(&raw mut stream, &raw mut chunk) } != 0 {
            return Err(unreadable());
        }
        if chunk.is_released() {
            return Ok(chunks);
        }
        // SAFETY: every array of a stream has the type of the stream's schema.
        chunks.push(make_array(unsafe { from_ffi_and_data_type(chunk, kind.clone()) }?));
    }
}
