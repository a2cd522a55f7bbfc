mod directives;
mod grammar;
mod preprocessor;
mod print;
mod recovery;
