//! The choice of instruction set, made once at run time.

use std::sync::OnceLock;

use pulp::{Arch, Simd};

/// An instruction set that this processor is known to have.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Isa(pub Arch);

impl Isa {
    /// Every usable instruction set with its name, best first.
    pub fn available() -> Vec<(&'static str, Self)> {
        let mut sets = Vec::new();
        #[cfg(target_arch = "x86_64")]
        {
            sets.extend(pulp::x86::V4::try_new().map(|simd| ("avx512", Self(Arch::V4(simd)))));
            sets.extend(pulp::x86::V3::try_new().map(|simd| ("avx2", Self(Arch::V3(simd)))));
        }
        #[cfg(target_arch = "aarch64")]
        sets.extend(pulp::aarch64::Neon::try_new().map(|simd| ("neon", Self(Arch::Neon(simd)))));
        sets.push(("scalar", Self(Arch::Scalar)));
        sets
    }

    /// The set named by `ELRS_SIMD` if the processor has it, and otherwise the best.
    #[inline]
    pub fn chosen() -> (&'static str, Self) {
        static CHOSEN: OnceLock<(&str, Isa)> = OnceLock::new();
        *CHOSEN.get_or_init(|| {
            let wanted = std::env::var("ELRS_SIMD").unwrap_or_default();
            let sets = Self::available();
            *sets.iter().find(|set| set.0.eq_ignore_ascii_case(wanted.trim())).unwrap_or(&sets[0])
        })
    }

    #[inline]
    pub fn current() -> Self {
        Self::chosen().1
    }
}

/// The `FnOnce` bound matters: a closure of another kind is called through a shim that the compiler
/// may leave out of line, where the instruction set is not enabled.
#[inline(always)]
pub(crate) fn run<S: Simd, R>(simd: S, body: impl FnOnce() -> R) -> R {
    simd.vectorize(body)
}

/// Compiles an expression once for each instruction set and runs the one for `$isa`.
/// Everything it calls must be `#[inline(always)]` to be compiled along with it.
macro_rules! dispatch {
    ($isa:expr, |$simd:ident| $body:expr) => {
        match $isa.0 {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) => $crate::rows::isa::run(
                $simd,
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => $crate::rows::isa::run(
                $simd,
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => $crate::rows::isa::run(
                $simd,
                #[inline(always)]
                || $body,
            ),
            _ => {
                let $simd = pulp::Scalar::new();
                $crate::rows::isa::run(
                    $simd,
                    #[inline(always)]
                    || $body,
                )
            }
        }
    };
}

/// Lets the compiler vectorise plain element-wise loops for the chosen instruction set.
macro_rules! vectorized {
    ($body:expr) => {
        $crate::rows::isa::dispatch!($crate::rows::isa::Isa::current(), |_simd| $body)
    };
}

pub(crate) use {dispatch, vectorized};
