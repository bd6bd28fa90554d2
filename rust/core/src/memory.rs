//! Allocations whose size is a product of the user's counts, such as domains × replicates. They return an error when
//! memory runs out, where `vec!` would abort the interpreter.

use ndarray::{Array, Dimension, IntoDimension};

use crate::{Error, Result};

fn out_of_memory<T>(len: usize) -> Error {
    let needed = len as f64 * size_of::<T>() as f64 / f64::from(1 << 20);
    Error::Invalid(format!(
        "There is not enough memory for another {needed:.0} MiB. Ask for fewer domains or replicates in one call."
    ))
}

/// An array of zeros, whose memory pages cost nothing until they are written.
pub fn zeros<T: bytemuck::Zeroable, D: Dimension>(shape: impl IntoDimension<Dim = D>) -> Result<Array<T, D>> {
    let shape = shape.into_dimension();
    let len = shape.size_checked().unwrap_or(usize::MAX);
    let values = bytemuck::try_zeroed_vec(len).map_err(|()| out_of_memory::<T>(len))?;
    Array::from_shape_vec(shape, values).map_err(|_| out_of_memory::<T>(len))
}

/// A vector of `len` default values.
pub(crate) fn defaults<T: Clone + Default>(len: usize) -> Result<Vec<T>> {
    let mut values = Vec::new();
    values.try_reserve_exact(len).map_err(|_| out_of_memory::<T>(len))?;
    values.resize(len, T::default());
    Ok(values)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_no_machine_holds_is_an_error() {
        assert!(zeros::<f64, _>((1 << 29, 1 << 29)).is_err());
        assert!(zeros::<f64, _>((usize::MAX, 2)).is_err());
        assert!(defaults::<f64>(1 << 58).is_err());
        assert_eq!(zeros::<f64, _>((2, 3)).unwrap().sum(), 0.0);
    }
}
