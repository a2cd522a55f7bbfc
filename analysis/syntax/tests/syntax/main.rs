mod directives;
mod grammar;
mod mutate;
mod preprocessor;
mod print;
mod recovery;
mod splice;
