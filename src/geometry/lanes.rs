//! Four numbers at a time, one for each corner of a marker, and the run-time choice of instructions for them.

use std::ops::{Add, Mul, Sub};

use nalgebra::Vector3;

/// Runs `work` compiled for AVX2 where the processor has it. Only code that is inlined into `work` gains.
///
/// No operation is fused or reordered, so the result is the same to the bit either way.
#[inline(always)]
pub(crate) fn widest<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if std::arch::is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: the processor has AVX2, which is all that the function needs.
        return unsafe { with_avx2(work) };
    }
    work()
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Lanes(pub [f64; 4]);

/// A vector for each corner, by coordinate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Vectors(pub [Lanes; 3]);

macro_rules! each_lane {
    ($($name:ident $method:ident),*) => {$(
        impl $name for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, Self(b): Self) -> Self {
                let a = self.0;
                Self([a[0].$method(b[0]), a[1].$method(b[1]), a[2].$method(b[2]), a[3].$method(b[3])])
            }
        }
    )*};
}
each_lane!(Add add, Sub sub, Mul mul);

impl Lanes {
    #[inline(always)]
    pub fn all(value: f64) -> Self {
        Self([value; 4])
    }

    #[inline(always)]
    pub fn reciprocal(self) -> Self {
        let [a, b, c, d] = self.0;
        Self([1.0 / a, 1.0 / b, 1.0 / c, 1.0 / d])
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        (self.0[0] + self.0[2]) + (self.0[1] + self.0[3])
    }

    #[inline(always)]
    pub fn are_positive(self) -> bool {
        (self.0[0] > 0.0) & (self.0[1] > 0.0) & (self.0[2] > 0.0) & (self.0[3] > 0.0)
    }
}

impl Vectors {
    pub fn of(vectors: [Vector3<f64>; 4]) -> Self {
        Self([0, 1, 2].map(|axis| Lanes(vectors.map(|vector| vector[axis]))))
    }

    #[inline(always)]
    pub fn all(vector: &Vector3<f64>) -> Self {
        Self([Lanes::all(vector.x), Lanes::all(vector.y), Lanes::all(vector.z)])
    }

    pub fn at(&self, corner: usize) -> Vector3<f64> {
        self.0.map(|lanes| lanes.0[corner]).into()
    }

    #[inline(always)]
    pub fn dot(&self, Self([a, b, c]): &Self) -> Lanes {
        self.0[0] * *a + self.0[1] * *b + self.0[2] * *c
    }

    #[inline(always)]
    pub fn cross(&self, &Self([a, b, c]): &Self) -> Self {
        let [x, y, z] = self.0;
        Self([y * c - z * b, z * a - x * c, x * b - y * a])
    }

    #[inline(always)]
    pub fn times(&self, factor: Lanes) -> Self {
        Self([self.0[0] * factor, self.0[1] * factor, self.0[2] * factor])
    }

    #[inline(always)]
    pub fn plus(&self, Self([a, b, c]): &Self) -> Self {
        Self([self.0[0] + *a, self.0[1] + *b, self.0[2] + *c])
    }

    /// Each vector times a matrix, which is given by its columns.
    #[inline(always)]
    pub fn turned(&self, columns: &[[f64; 3]; 3]) -> Self {
        let [x, y, z] = self.0;
        let [a, b, c] = [Self::all(&columns[0].into()), Self::all(&columns[1].into()), Self::all(&columns[2].into())];
        a.times(x).plus(&b.times(y)).plus(&c.times(z))
    }
}
