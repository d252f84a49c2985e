export const nothing = () => {};
