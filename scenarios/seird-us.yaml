description: Optimal quarantine and isolation in the United States (Melo 2021, Figs 6, 8)
model: {extends: seird, unit: millions of people}
parameters: {beta: 0.0101, mu: 0.978, rho: 0.0185, A: 0.5, B: 0.5}  # as printed in the thesis
initial: {S: 325.59594, E: 4.4973, I: 0.242694, R: 0.31892, D: 0.005146}
time: {end: 60, step: 0.25, unit: week, start_date: 2020-09-07}
analyze: {disease_free: {S: 325.59594}}  # the thesis takes R0 at the first S
controls:
  q: {min: 0}
  z: {min: 0}
objective:
  running: I + A/2*q^2 + B/2*z^2
