export const find = <E extends Element = HTMLElement>(selector: string, within: ParentNode = document) =>
  within.querySelector<E>(selector)!;

export const cloneTemplate = (template: string) =>
  find<HTMLTemplateElement>(template).content.firstElementChild!.cloneNode(true) as HTMLElement;
