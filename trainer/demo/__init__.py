"""The whole product on the sample feeder, from simulation to a located incident."""
