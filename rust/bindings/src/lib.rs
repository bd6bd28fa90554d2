//! The module `halfsample._core`: borrows arrays, releases the GIL, calls the core and maps its errors.

#[cfg(target_os = "linux")]
mod allocator;
mod column;
mod execute;
mod fit;
mod order;
mod rows;
mod schemes;
mod select;
mod variance;
mod weights;

#[pyo3::pymodule(gil_used = true)]
mod _core {
    #[pymodule_export]
    use crate::fit::{Regression, Search};
    #[pymodule_export]
    use crate::order::Sorted;
    #[pymodule_export]
    use crate::rows::{add_tables, aggregate, count_groups, count_invalid, encode, nest};
    #[pymodule_export]
    use crate::schemes::{Scheme, hadamard};
    #[pymodule_export]
    use crate::select::{allocate, inclusion, respond, sample_seed, select};
    #[pymodule_export]
    use crate::variance::{replicate_deviations, replicate_variances, taylor_deviations, taylor_variances};
    #[pymodule_export]
    use crate::weights::Weights;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
