"""What surrounds the equations in a program: functions, vectors, records and the call of a solver."""
