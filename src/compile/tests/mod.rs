mod expressions;
mod imports;
mod laws;
mod model;
mod plants;
