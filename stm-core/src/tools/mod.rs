//! What watches and checks a program. The engine knows these only through its listeners and its seam.

pub mod observe;
pub mod profile;
#[cfg(feature = "testing")]
pub mod testing;
