mod expressions;
mod imports;
mod lanes;
mod laws;
mod model;
mod plants;
mod primitives;
