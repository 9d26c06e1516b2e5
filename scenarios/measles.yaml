description: Twenty years of measles in a city of five million, where school terms drive recurrent epidemics.
model: measles
initial:
  S: {by: age, values: [250000, 110000, 130000]}
  I: {by: age, values: [200, 400, 200]}
  R: {by: age, values: [114800, 400600, 4103800]}
time: {end: 7300, step: 7}
analyze: {period: 365}
