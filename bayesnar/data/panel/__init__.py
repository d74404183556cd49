"""The series and their covariates, read and checked."""
