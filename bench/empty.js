import { spmd } from 'panarray';

await spmd(() => {});
