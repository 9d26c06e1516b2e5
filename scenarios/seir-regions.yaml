description: An outbreak spreads from a port to three other regions. Most travel stops from day 20.
model: seir-regions
parameters:
  ban: {steps: {0: 0, 20: 0.9}}
initial:
  S: {by: region, values: [1000000, 400000, 200000, 50000]}
  I[port]: 10
time: {end: 240}
