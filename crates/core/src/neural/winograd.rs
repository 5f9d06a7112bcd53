//! The transforms of Winograd's F(4, 3), which gives four outputs of a three-tap convolution with
//! six multiplications instead of twelve (Lavin and Gray, 2016).

/// A tile has this many outputs.
pub const OUT: usize = 4;
/// A tile has this many inputs, and as many products.
pub const IN: usize = 6;
/// [`gather`] adds this product to every output unscaled, so it can carry a bias.
pub const BIAS_PLACE: usize = 1;

/// Transforms a kernel's three taps.
pub fn transform_kernel([a, b, c]: [f64; 3]) -> [f64; IN] {
    let outer = a / 24.0 + c / 6.0;
    [
        a / 4.0,
        -(a + b + c) / 6.0,
        -(a - b + c) / 6.0,
        outer + b / 12.0,
        outer - b / 12.0,
        c,
    ]
}

/// Transforms a tile's inputs, which start one before its outputs.
#[inline(always)]
pub fn spread([a, b, c, d, e, f]: [f32; IN]) -> [f32; IN] {
    let (even, odd) = (e - 4.0 * c, d - 4.0 * b);
    let (near, far) = (e - c, 2.0 * (d - b));
    [
        4.0 * a - 5.0 * c + e,
        even + odd,
        even - odd,
        near + far,
        near - far,
        4.0 * b - 5.0 * d + f,
    ]
}

/// Turns the products of the two transforms into the tile's outputs.
#[inline(always)]
pub fn gather([a, b, c, d, e, f]: [f32; IN]) -> [f32; OUT] {
    [
        a + (b + c) + (d + e),
        (b - c) + 2.0 * (d - e),
        (b + c) + 4.0 * (d + e),
        (b - c) + 8.0 * (d - e) + f,
    ]
}
