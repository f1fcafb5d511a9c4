//! The R binding: converts plain R lists for `splinemsm_core`, and back.
//!
//! Every function returns a list. A failure is the value
//! `list(failure = kind, message = text)`, which R raises as a condition.

mod fields;
mod fitting;
mod forecast_input;
mod forecasts;
mod grids;
mod input;
mod matrices;
mod model;
mod output;
mod posterior;
mod session;
mod shards;
mod simulation;
mod subjects;

use extendr_api::prelude::*;

extendr_module! {
    mod splinemsm;
    use fitting;
    use forecasts;
    use grids;
    use matrices;
    use posterior;
    use shards;
    use simulation;
    use subjects;
}
