//! The choice of instruction set, made at run time so that one binary runs on any CPU.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum InstructionSet {
    Plain = 1,
    Neon = 2,
    /// With FMA, F16C and POPCNT.
    Avx2 = 3,
    /// With BW, DQ, VL, VNNI and VPOPCNTDQ: Ice Lake, Zen 4 and later.
    Avx512 = 4,
}

/// The instruction set in force, or 0 before the first use.
static CHOSEN: AtomicU8 = AtomicU8::new(0);

impl InstructionSet {
    const ALL: [Self; 4] = [Self::Plain, Self::Neon, Self::Avx2, Self::Avx512];

    /// The instruction sets that this CPU runs, slowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(|set| set.is_available())
    }

    pub fn is_available(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        macro_rules! has {
            ($($feature:tt),*) => { $(std::arch::is_x86_feature_detected!($feature))&&* };
        }
        match self {
            Self::Plain => true,
            #[cfg(target_arch = "aarch64")]
            Self::Neon => true,
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => has!("avx2", "fma", "f16c", "popcnt"),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => {
                Self::Avx2.is_available()
                    && has!("avx512f", "avx512bw", "avx512dq", "avx512vl")
                    && has!("avx512vnni", "avx512vpopcntdq")
            }
            _ => false,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain",
            Self::Neon => "neon",
            Self::Avx2 => "avx2",
            Self::Avx512 => "avx512",
        }
    }
}

/// The instruction set in force. It is always one that this CPU runs.
#[inline]
pub fn in_force() -> InstructionSet {
    match CHOSEN.load(Relaxed) {
        0 => limit(InstructionSet::Avx512),
        1 => InstructionSet::Plain,
        2 => InstructionSet::Neon,
        3 => InstructionSet::Avx2,
        _ => InstructionSet::Avx512,
    }
}

/// Puts in force the best instruction set that this CPU runs, up to `highest`.
#[cold]
pub fn limit(highest: InstructionSet) -> InstructionSet {
    let best = InstructionSet::available()
        .filter(|set| *set <= highest)
        .last()
        .unwrap_or(InstructionSet::Plain);
    CHOSEN.store(best as u8, Relaxed);
    best
}

/// Compiles a function once for each instruction set, and calls the one in force.
///
/// The compiler vectorises the body but keeps its arithmetic, so every copy gives the same bits.
/// Whatever the body calls must be `#[inline(always)]` to be vectorised with it.
#[macro_export]
macro_rules! vectorised {
    ($(#[$doc:meta])* $vis:vis fn $name:ident($($arg:ident: $type:ty),* $(,)?) $(-> $ret:ty)? $body:block) => {
        $(#[$doc])*
        #[allow(unsafe_code)]
        $vis fn $name($($arg: $type),*) $(-> $ret)? {
            #[inline(always)]
            fn plain($($arg: $type),*) $(-> $ret)? $body

            #[cfg(target_arch = "x86_64")]
            {
                #[target_feature(enable = "avx2,fma,f16c,popcnt")]
                fn avx2($($arg: $type),*) $(-> $ret)? { plain($($arg),*) }

                #[target_feature(enable = "avx2,fma,f16c,popcnt,avx512f,avx512bw,avx512dq,avx512vl")]
                #[target_feature(enable = "avx512vnni,avx512vpopcntdq")]
                fn avx512($($arg: $type),*) $(-> $ret)? { plain($($arg),*) }

                match $crate::math::simd::in_force() {
                    // SAFETY: the instruction set in force is one that this CPU runs.
                    $crate::math::simd::InstructionSet::Avx512 => return unsafe { avx512($($arg),*) },
                    // SAFETY: as above.
                    $crate::math::simd::InstructionSet::Avx2 => return unsafe { avx2($($arg),*) },
                    _ => {}
                }
            }
            plain($($arg),*)
        }
    };
}
