//! The bundled tables, compiled in so that every kind of install has them.

macro_rules! tables {
    ($($name:literal),+) => { [$(($name, include_str!(concat!("../../../data/", $name, ".csv")))),+] };
}

/// Each table's name and its text as CSV.
pub const TABLES: [(&str, &str); 5] =
    tables!("mroz", "mroz_wage", "synth_tr", "veteran", "warpbreaks");
