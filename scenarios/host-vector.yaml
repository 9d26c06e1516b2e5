description: Dengue reaches a town of 50,000, and the best weekly spraying.
model: host-vector
initial: {S: 49995, I: 5, Sv: m*50000}
time: {end: 364}
controls:
  spray: {max: 0.1, hold: 7}
objective: {running: infection + 2e4*spray^2, terminal: 20*(E + I)}
