package phasestream;

@namespace(phasestream);
