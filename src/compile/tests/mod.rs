mod expressions;
mod laws;
mod model;
mod plants;
