from epictl.batch.statistics import RunningStatistics, as_numbers

Tally, numbers = RunningStatistics, as_numbers
