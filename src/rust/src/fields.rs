//! Reads R's lists, vectors and matrices without copying them.
//!
//! The lists are built by the package's own R code, so a missing field or a
//! wrong type is a bug: it panics, and `session::guarded` reports that.

use extendr_api::prelude::*;
use ndarray::ArrayView2;
use splinemsm_core::MatRef;

/// An R list, with the lists inside it opened too, so that all can lend data.
pub struct Fields {
    names: Vec<String>,
    values: Vec<(Robj, Fields)>,
}

impl Fields {
    pub fn new(list: &List) -> Self {
        let names = list.names().map_or_else(Vec::new, |names| names.map(String::from).collect());
        let open = |value: Robj| {
            let inner = value.as_list().map_or_else(
                || Self { names: Vec::new(), values: Vec::new() },
                |list| Self::new(&list),
            );
            (value, inner)
        };
        Self { names, values: list.values().map(open).collect() }
    }

    fn entry(&self, name: &str) -> &(Robj, Fields) {
        let position = self.names.iter().position(|field| field == name);
        &self.values[position.unwrap_or_else(|| panic!("no field `{name}`"))]
    }

    pub fn get(&self, name: &str) -> &Robj {
        &self.entry(name).0
    }

    pub fn list(&self, name: &str) -> &Fields {
        &self.entry(name).1
    }

    pub fn optional(&self, name: &str) -> Option<&Fields> {
        (self.names.iter().any(|field| field == name) && !self.get(name).is_null())
            .then(|| self.list(name))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.names.iter().map(String::as_str)
    }

    pub fn values(&self) -> impl Iterator<Item = &Robj> {
        self.values.iter().map(|value| &value.0)
    }

    pub fn each(&self, name: &str) -> impl Iterator<Item = &Fields> {
        self.list(name).values.iter().map(|value| &value.1)
    }

    pub fn numbers(&self, name: &str) -> &[f64] {
        numbers(self.get(name))
    }

    pub fn integers(&self, name: &str) -> &[i32] {
        integers(self.get(name))
    }

    /// A field of positions that R counts from one, as positions from zero.
    pub fn indices(&self, name: &str) -> Vec<usize> {
        self.integers(name).iter().map(|&index| index as usize - 1).collect()
    }

    pub fn counts(&self, name: &str) -> Vec<usize> {
        self.integers(name).iter().map(|&count| count as usize).collect()
    }

    pub fn text(&self, name: &str) -> &str {
        self.get(name).as_str().unwrap_or_else(|| panic!("`{name}` is not text"))
    }

    pub fn number(&self, name: &str) -> f64 {
        self.numbers(name)[0]
    }

    pub fn count(&self, name: &str) -> usize {
        self.integers(name)[0] as usize
    }

    pub fn flag(&self, name: &str) -> bool {
        self.get(name).as_bool().unwrap_or_else(|| panic!("`{name}` is not a flag"))
    }
}

// R gives an empty vector a pointer that Rust may not make a slice of.
pub fn numbers(value: &Robj) -> &[f64] {
    if value.is_empty() {
        return &[];
    }
    value.as_real_slice().expect("a double vector")
}

pub fn integers(value: &Robj) -> &[i32] {
    if value.is_empty() {
        return &[];
    }
    value.as_integer_slice().expect("an integer vector")
}

pub fn matrix(value: &Robj) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(numbers(value), value.nrows(), value.ncols())
}

pub fn transposed_array(value: &Robj) -> ArrayView2<'_, f64> {
    ArrayView2::from_shape((value.ncols(), value.nrows()), numbers(value)).expect("a matrix")
}
