//! The rules on seeded random families.
