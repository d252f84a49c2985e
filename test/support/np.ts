// A function that travels to the ranks can use only named imports.
export * as np from 'panarray/numpy';
