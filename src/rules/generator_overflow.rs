use super::Page;

pub const PAGE: Page = Page {
    title: "A generator nears the limit of the column it fills",
    why: "",
    example: "",
    fix: "",
};
