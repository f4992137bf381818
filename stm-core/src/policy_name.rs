//! The public names of the policies.

use std::str::FromStr;

use itertools::Itertools;

/// How transactions keep out of each other's way.
///
/// A policy changes speed, attempt counts and who waits. It never changes which results can commit.
/// One policy serves the whole process: see [`set_policy`](crate::set_policy).
///
/// A name parses whatever its case and surrounding spaces, and with `_` for `-`. GCC's names are
/// aliases.
///
/// ```
/// use stm_core::Policy;
///
/// assert_eq!(Policy::default().to_string(), "lazy-multi");
/// assert_eq!(" Eager_Multi ".parse(), Ok(Policy::EagerMulti));
/// assert_eq!("gl_wt".parse(), Ok(Policy::EagerGlobal));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Policy {
    /// `eager-global`, or `gl_wt`: writes in place, under one lock taken at the first write.
    EagerGlobal,
    /// `lazy-global`: buffers writes, and commits under one lock.
    LazyGlobal,
    /// `eager-multi`, or `ml_wt`: writes in place, and locks each variable at its first write.
    EagerMulti,
    /// `lazy-multi`: buffers writes, and locks the variables written only to commit.
    #[default]
    LazyMulti,
    /// `serial`, or `serialirr`: runs one transaction at a time.
    Serial,
    /// `serial-irrevocable`, or `serialirr_onwrite`: readers run together, and a writer runs alone
    /// from its first write.
    SerialIrrevocable,
}

const ALIASES: [(&str, Policy); 4] = [
    ("gl_wt", Policy::EagerGlobal),
    ("ml_wt", Policy::EagerMulti),
    ("serialirr", Policy::Serial),
    ("serialirr_onwrite", Policy::SerialIrrevocable),
];

impl Policy {
    /// Every policy. Later releases may add to it.
    pub const ALL: &'static [Self] = &[
        Self::EagerGlobal,
        Self::LazyGlobal,
        Self::EagerMulti,
        Self::LazyMulti,
        Self::Serial,
        Self::SerialIrrevocable,
    ];
}

impl FromStr for Policy {
    type Err = ParsePolicyError;

    fn from_str(text: &str) -> Result<Self, ParsePolicyError> {
        let normal = |name: &str| name.trim().to_ascii_lowercase().replace('_', "-");
        let names = Self::ALL.iter().map(|&policy| (policy.to_string(), policy));
        let aliases = ALIASES.map(|(alias, policy)| (normal(alias), policy));
        match names.chain(aliases).find(|(name, _)| *name == normal(text)) {
            Some((_, policy)) => Ok(policy),
            None => Err(ParsePolicyError(text.to_owned())),
        }
    }
}

/// A name that is no [`Policy`]'s. Its message lists the valid ones.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "unknown policy {:?}: the policies are {}, and GCC's names {} are aliases",
    .0, Policy::ALL.iter().join(", "), ALIASES.map(|(alias, _)| alias).join(", ")
)]
pub struct ParsePolicyError(String);
