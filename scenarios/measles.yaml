description: Endemic measles in a city of five million, where school terms drive a wave each year.
model: measles
initial:
  S: {by: age, values: [142830, 40660, 59700]}
  E: {by: age, values: [940, 390, 100]}
  I: {by: age, values: [580, 300, 60]}
  R: {by: age, values: [220650, 469650, 4174140]}
time: {end: 1825}
analyze: {period: 365}
